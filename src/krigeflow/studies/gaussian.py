"""The targets and the blocks of kriging and causal studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from numpy.random import Generator
from pandas import DataFrame

from krigeflow import io
from krigeflow.config.gaussian import GaussianStudy
from krigeflow.config.sources import Targets
from krigeflow.field.times import Times
from krigeflow.gaussian.fit import GaussianFit
from krigeflow.gaussian.validation import beside_truth
from krigeflow.problems import Flag
from krigeflow.studies.targets import counted_twice, load_targets, sites_as_targets


def timed_targets(
    study: GaussianStudy, targets: Targets, sites: io.Dataset, covariates: Sequence[str]
) -> io.Dataset:
    """The targets, with the columns that the means need, and with a row for each time."""
    needed = [name for name in covariates if name != study.time]
    loaded = load_targets(targets, study, sites=sites, covariates=needed)
    if study.time is None:
        return loaded
    return replace(loaded, table=Times(sites.table, study.time).spread(loaded.table, study.times))


def check_counted(study: GaussianStudy, sites: io.Dataset, cells: io.Dataset) -> list[Flag]:
    """Whether the sites can be added to the cells, where the study asks for that."""
    if not (study.blocks and study.blocks.count_sites):
        return []
    sites_as_targets(study.targets["cells"], sites=sites, cells=cells)
    return list(counted_twice(sites, cells))


def blocks_of(
    fit: GaussianFit,
    study: GaussianStudy,
    roles: Mapping[str, Targets],
    data: Mapping[str, io.Dataset],
    rng: Generator,
    variables: Sequence[str] | None = None,
) -> DataFrame:
    """The table of blocks. ``data`` has the ``sites``, and the targets in each of the ``roles``."""
    cells, observed = roles["cells"], None
    if study.blocks and study.blocks.count_sites:
        observed = sites_as_targets(cells, sites=data["sites"], cells=data["cells"])
    table = fit.predict_blocks(
        data["cells"].table,
        zones=cells.zone_column,
        weight=cells.weight,
        quantity=study.quantity,
        observed=observed,
        level=study.level,
        variables=variables,
        rng=rng,
    )
    if (truth := roles.get("truth")) is None:
        return table
    known = data["truth"].table
    return beside_truth(fit.data, table, known, zones=truth.zone_column, weight=truth.weight)
