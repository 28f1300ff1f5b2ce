"""Load the measured sites of a study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from krigeflow import columns, limits
from krigeflow.config.sources import DataFile, StudyData
from krigeflow.geometry import Coordinates
from krigeflow.io import places, preparation
from krigeflow.io.dataset import Dataset
from krigeflow.io.findings import Findings, listed, rows_named
from krigeflow.io.tables import read_sheet
from krigeflow.problems import InputError


def load_sites(
    file: DataFile,
    study: StudyData,
    *,
    responses: Sequence[str],
    covariates: Sequence[str] = (),
    numbers: Sequence[str] = (),
    amounts: bool = False,
    allow_gaps: bool = False,
    rng: np.random.Generator | None = None,
) -> Dataset:
    """The sites that a model can use, or one ``InputError`` with a line for each problem.

    ``covariates`` may be numbers or labels; ``numbers`` are further columns, such as an offset.
    With ``amounts``, a response cannot be negative. A row with a gap is left out and reported;
    with ``allow_gaps``, one response is enough. ``rng`` draws the study's ``sample``.
    """
    findings = Findings()
    sites = read_sites(
        file, study, responses, covariates, numbers, amounts, allow_gaps, rng, findings
    )
    findings.raise_problems()
    assert sites is not None
    return sites


def read_sites(
    file: DataFile,
    study: StudyData,
    responses: Sequence[str],
    covariates: Sequence[str],
    numbers: Sequence[str],
    amounts: bool,
    allow_gaps: bool,
    rng: np.random.Generator | None,
    findings: Findings,
) -> Dataset | None:
    """As much of the sites as can be had, in spite of the problems that go to ``findings``."""
    with findings.collecting():
        coordinates = Coordinates(study.coordinates.x, study.coordinates.y, study.coordinates.crs)
        needed = [*responses, *covariates, *numbers]
        codes = [*study.missing, *file.missing]
        sheet = read_sheet(
            file.model_copy(update={"missing": codes}),
            findings,
            expected=[*coordinates.names, *needed, *study.select],
            limit=limits.MAX_SITES,
        )
        crs = coordinates.crs or sheet.crs
        coordinates = Coordinates(coordinates.x, coordinates.y, crs, study.coordinates.project)
        located = preparation.locate(sheet, coordinates.names, coordinates, findings)
        if located:
            preparation.add_rasters(sheet, study.rasters, coordinates, codes, findings)
            needed = [*coordinates.names, *needed]
        else:
            needed = [name for name in needed if name not in study.rasters]
        preparation.select(sheet, study.select, findings)
        good = preparation.usable(sheet, needed, [*responses, *numbers], findings)
        table = sheet.table

        unsigned = [name for name in responses if amounts and name in good]
        negative = [name for name in unsigned if _refuse_negative(table, name, findings)]
        checked = [name for name in good if name not in negative]
        preparation.check_values(table, checked, file.numbers, findings)
        table = _complete_rows(table, good, responses if allow_gaps else (), findings)
        if not located:
            return None
        places.check_sites(table, coordinates, findings)
        _note_factors(table, [name for name in covariates if name in good], findings)
        table, held_out = _sample(table, study.sample, rng, findings)
        return Dataset(
            table,
            coordinates,
            tuple(findings.flags),
            tuple(findings.notes),
            dict(findings.checksums),
            held_out,
        )
    return None


def _refuse_negative(table: pd.DataFrame, name: str, findings: Findings) -> bool:
    negative = (table[name] < 0).to_numpy()
    reason = "amounts cannot be negative. If that marks a gap, list it under 'missing'."
    with findings.collecting():
        columns.reject(table, name, negative, reason)
    return bool(negative.any())


def _complete_rows(
    table: pd.DataFrame, names: list[str], optional: Sequence[str], findings: Findings
) -> pd.DataFrame:
    source, gaps = columns.source(table), table[names].isna()
    if empty := [name for name in names if gaps[name].all()]:
        raise InputError(
            "\n".join(
                f"{source}: '{name}' is empty in every row, so it has no data. Check the column, "
                "'select' and 'missing'."
                for name in empty
            )
        )
    optional = [name for name in optional if name in names]
    if optional:
        gaps.loc[~gaps[optional].all(axis=1), optional] = False
    incomplete = gaps.any(axis=1)
    if not incomplete.any():
        return table
    where = "; ".join(
        f"'{name}' in {rows_named(table.index[gaps[name]])}" for name in names if gaps[name].any()
    )
    if incomplete.all():
        raise InputError(f"{source}: every row has a gap: {where}. Fill them in.")
    findings.flag(
        "rows_left_out",
        f"{source}: left out {incomplete.sum():,} of {len(table):,} rows for a gap: {where}.",
    )
    return table[~incomplete]


def _note_factors(table: pd.DataFrame, covariates: list[str], findings: Findings) -> None:
    for name in covariates:
        if not pd.api.types.is_numeric_dtype(table[name]):
            levels = sorted(table[name].unique())
            message = (
                f"{columns.source(table)}: '{name}' is a factor with the levels {listed(levels)}."
            )
            if all(level.isdigit() for level in levels):
                message += " If it is a quantity, list it under the file's 'numbers'."
            findings.notes.append(message)


def _sample(
    table: pd.DataFrame, size: int | None, rng: np.random.Generator | None, findings: Findings
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    if size is None:
        return table, None
    if rng is None:
        raise TypeError("a study with 'sample' needs 'rng'")
    source = columns.source(table)
    if size >= len(table):
        raise InputError(
            f"'sample' is {size:,}, but {source} has only {len(table):,} usable rows. Ask for "
            "fewer, or remove the key to use them all."
        )
    chosen = np.zeros(len(table), dtype=bool)
    chosen[rng.permutation(len(table))[:size]] = True
    findings.notes.append(f"{source}: drew a random sample of {size:,} from {len(table):,} rows.")
    return table[chosen], table[~chosen]
