"""Load the targets of a study: the cells to add up, or the places to predict."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from krigeflow import columns
from krigeflow.config.sources import DataFile, StudyData, Targets, ZonePolygons
from krigeflow.geometry import Coordinates
from krigeflow.io import layers, places, preparation
from krigeflow.io.dataset import Dataset
from krigeflow.io.findings import Findings, rows_named
from krigeflow.io.names import spellings, spelt_like
from krigeflow.io.origins import target_sheet
from krigeflow.io.sites import read_sites
from krigeflow.io.tables import Sheet
from krigeflow.problems import InputError

NO_ZONE = "(no zone)"


def load_targets(
    targets: Targets,
    study: StudyData,
    *,
    sites: Dataset,
    covariates: Sequence[str] = (),
    numbers: Sequence[str] = (),
) -> Dataset:
    """The targets in the sites' CRS, or one ``InputError`` with a line for each problem.

    Each of the ``covariates`` gets the type and the spelling of labels that it has at the sites.
    """
    findings = Findings()
    cells = _read_targets(targets, study, sites, covariates, numbers, findings)
    findings.raise_problems()
    assert cells is not None
    return cells


def load_study(
    file: DataFile,
    targets: Targets | None,
    study: StudyData,
    *,
    responses: Sequence[str],
    covariates: Sequence[str] = (),
    numbers: Sequence[str] = (),
    amounts: bool = False,
    allow_gaps: bool = False,
    rng: np.random.Generator | None = None,
) -> tuple[Dataset, Dataset | None]:
    """The sites and the targets, or one ``InputError`` with the problems of both."""
    findings, cells = Findings(), None
    sites = read_sites(
        file, study, responses, covariates, numbers, amounts, allow_gaps, rng, findings
    )
    if targets is not None and (sites is not None or _stands_alone(targets, study)):
        sound = [] if findings.problems else covariates
        later = Findings(problems=findings.problems)
        cells = _read_targets(targets, study, sites, covariates, numbers, later, compare=sound)
    findings.raise_problems()
    assert sites is not None
    return sites, cells


def _stands_alone(targets: Targets, study: StudyData) -> bool:
    """Whether the targets can be checked although the sites could not be read."""
    return not targets.held_out and (study.coordinates.crs is not None or not targets.template)


def sites_as_targets(targets: Targets, *, sites: Dataset, cells: Dataset) -> pd.DataFrame:
    """The sites' table with the zone and weight of each, for a total that counts the sites."""
    findings, sheet = Findings(), Sheet(sites.table.copy())
    zone = targets.zone_column
    weights = [targets.weight] if isinstance(targets.weight, str) else []
    names = weights if zone is None else [zone, *weights]
    layered = {n: r for n, r in targets.rasters.items() if n in names and n not in sheet.table}
    preparation.add_rasters(sheet, layered, sites.coordinates, targets.missing, findings)
    if isinstance(targets.zones, ZonePolygons):
        _add_zones(sheet, targets.zones, sites.coordinates, findings)
    for name in names:
        if len(found := spellings(name, sheet.table.columns)) == 1:
            sheet.table = sheet.table.rename(columns={found[0]: name})
    for name in preparation.usable(sheet, names, weights, findings):
        with findings.collecting():
            reason = "a site that counts in the total needs one. Fill it in."
            columns.reject(sheet.table, name, sheet.table[name].isna().to_numpy(), reason)
            if name in weights:
                _check_weights(sheet.table, name)
            elif _is_numeric(sheet.table, name) and _is_numeric(cells.table, name):
                sheet.table[name] = preparation.whole_if_possible(sheet.table[name].to_numpy())
            else:
                levels = cells.table[name].drop_duplicates()
                own = dict(zip(spelt_like(levels, levels), levels, strict=True))
                spelt = spelt_like(sheet.table[name], levels)
                sheet.table[name] = spelt.map(own) if spelt.isin(own).all() else spelt
    findings.raise_problems()
    return sheet.table


def _read_targets(
    targets: Targets,
    study: StudyData,
    sites: Dataset | None,
    covariates: Sequence[str],
    numbers: Sequence[str],
    findings: Findings,
    *,
    compare: Sequence[str] | None = None,
) -> Dataset | None:
    with findings.collecting():
        coordinates = study.coordinates.build() if sites is None else sites.coordinates
        known = pd.DataFrame() if sites is None else sites.table
        compare = covariates if compare is None else compare
        factors = [name for name in compare if not _is_numeric(known, name)]
        weights = [targets.weight] if isinstance(targets.weight, str) else []
        zones = [] if targets.zone_column is None else [targets.zone_column]
        numeric = [*(name for name in compare if name not in factors), *numbers, *weights]
        needed = [*covariates, *numbers, *weights, *zones]
        own = [targets.x or coordinates.x, targets.y or coordinates.y or ""][
            : len(coordinates.names)
        ]

        codes = [*study.missing, *targets.missing]
        options = targets.model_copy(update={"missing": codes})
        held_out = None if sites is None else sites.held_out
        expected = [
            name
            for name in (*own, *needed, *targets.select)
            if name in own or name not in coordinates.names
        ]
        sheet, grid = target_sheet(options, coordinates, held_out, expected, findings)
        for name in factors:
            sheet.doubts.pop(name, None)

        layered = targets.rasters if targets.held_out else study.rasters | targets.rasters
        located = preparation.locate(sheet, own, coordinates, findings)
        if located:
            preparation.add_rasters(sheet, layered, coordinates, codes, findings)
            if isinstance(targets.zones, ZonePolygons):
                _add_zones(sheet, targets.zones, coordinates, findings)
            needed = [*coordinates.names, *needed]
        else:
            derived = [*layered, *(zones if isinstance(targets.zones, ZonePolygons) else [])]
            needed = [name for name in needed if name not in (*derived, *coordinates.names)]
        preparation.select(sheet, targets.select, findings)
        good = preparation.usable(sheet, needed, numeric, findings)
        if grid is not None:
            sheet.table = sheet.table[list(dict.fromkeys([*coordinates.names, *sheet.table]))]
        for name in set(factors) & set(good):
            sheet.table[name] = spelt_like(sheet.table[name], known[name])
        if not targets.held_out:
            preparation.check_values(sheet.table, good, targets.numbers, findings)
        table = _without_gaps(sheet.table, good, targets, layered, findings)
        for name in set(weights) & set(good):
            with findings.collecting():
                _check_weights(table, name)
        for name in set(zones) & set(good):
            _check_zones(table, name, findings)
        if not located or sites is None:
            return None
        places.check_targets(table, sites.table, coordinates, findings)
        return Dataset(
            table,
            coordinates,
            tuple(findings.flags),
            tuple(dict.fromkeys(findings.notes)),
            findings.checksums,
            grid=grid,
        )
    return None


def _is_numeric(table: pd.DataFrame, name: str) -> bool:
    return pd.api.types.is_numeric_dtype(table[name])


def _add_zones(
    sheet: Sheet, zones: ZonePolygons, coordinates: Coordinates, findings: Findings
) -> None:
    if zones.column in sheet.table:
        preparation.set_aside(sheet, zones.column, findings)
    try:
        if coordinates.y is None:
            raise InputError("Polygons as 'zones' need both 'x' and 'y' under 'coordinates'.")
        xy = sheet.table[coordinates.names].to_numpy(dtype=float)
        names = layers.zones_at(xy, coordinates.crs, zones, findings)
        if (outside := pd.isna(names)).all():
            raise InputError(
                f"No row of {columns.source(sheet.table)} lies in a polygon of "
                f"{Path(zones.file).name}. Check the 'crs' of both, and that 'x' and 'y' are not "
                "swapped."
            )
        sheet.table[zones.column] = np.where(outside, NO_ZONE, names)
    except InputError as error:
        findings.problems.append(str(error))
        sheet.table[zones.column], sheet.doubts[zones.column] = NO_ZONE, str(error)


def _check_zones(table: pd.DataFrame, name: str, findings: Findings) -> None:
    if _is_numeric(table, name):
        table[name] = preparation.whole_if_possible(table[name].to_numpy())
        return
    with findings.collecting():
        reason = "that name is kept for the whole region. Rename the zone."
        columns.reject(table, name, (table[name] == "all").to_numpy(), reason)
    if (outside := table[name] == NO_ZONE).any():
        findings.flag(
            "outside_zones",
            f"{columns.source(table)}: {outside.sum():,} of {len(table):,} targets lie in no "
            f"polygon. They count in 'all', and form the zone '{NO_ZONE}'.",
        )


def _check_weights(table: pd.DataFrame, name: str) -> None:
    reason = "a weight cannot be negative. Correct it."
    columns.reject(table, name, (table[name] < 0).to_numpy(), reason)


def _without_gaps(
    table: pd.DataFrame, names: list[str], targets: Targets, layered: dict, findings: Findings
) -> pd.DataFrame:
    gaps = table[names].isna()
    incomplete = gaps.any(axis=1)
    if not incomplete.any():
        return table
    with_gaps = [name for name in names if gaps[name].any()]
    if targets.incomplete == "drop" and not incomplete.all():
        where = "; ".join(f"'{n}' in {rows_named(table.index[gaps[n]])}" for n in with_gaps)
        findings.flag(
            "targets_left_out",
            f"{columns.source(table)}: left out {incomplete.sum():,} of {len(table):,} targets "
            f"for a gap, so no total includes them: {where}.",
        )
        return table[~incomplete]
    for name in with_gaps:
        remedy = "Fill it in"
        if name in layered:
            remedy = f"{Path(layered[name].file).name} has no data there. Fill it in"
        elif not _is_numeric(table, name):
            remedy = "Fill it in (if NA is a label, list the column under 'text')"
        reason = (
            f"every target needs a value. {remedy}, or add 'incomplete: drop' to leave such "
            "targets out."
        )
        with findings.collecting():
            columns.reject(table, name, gaps[name].to_numpy(), reason)
    if incomplete.all():
        findings.raise_problems()
    return table[~incomplete]
