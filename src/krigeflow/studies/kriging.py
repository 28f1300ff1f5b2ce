"""The sites and the targets of a kriging study."""

from pandas import DataFrame

from krigeflow import columns, formulas, io
from krigeflow.config.kriging import KrigingStudy, Pair
from krigeflow.config.sources import Targets
from krigeflow.normal import MultivariateNormal
from krigeflow.problems import Flag, InputError
from krigeflow.streams import stream
from krigeflow.studies.targets import counted_twice, load_study, load_targets, sites_as_targets


def read_pair(pair: Pair) -> DataFrame:
    """The known and the predicted column, in the rows that have both values."""
    table, names = io.read_table(pair.table), (pair.given, pair.predict)
    return DataFrame({name: columns.numbers(table, name, gaps=True) for name in names}).dropna()


def targets_of(study: KrigingStudy, role: str, targets: Targets, sites: io.Dataset) -> io.Dataset:
    """The targets in a role, with the columns that it needs."""
    if role == "truth":
        return load_targets(targets, study, sites=sites, numbers=[study.response])
    return load_targets(targets, study, sites=sites, covariates=formulas.variables(study.trend))


def check(study: KrigingStudy, *, seed: int) -> list[Flag]:
    """Read the data and try the trend, without fitting."""
    sites, predict = load_study(
        study.sites,
        study.predict,
        study,
        responses=[study.response],
        covariates=formulas.variables(study.trend),
        unmeasured=study.predicts_unmeasured,
        summed=study.blocks is not None,
        rng=stream(seed, "sample"),
    )
    trend = study.model(sites.coordinates).checked_trend(sites.table)
    flags, problems = list(sites.flags), []
    for role, targets in study.targets.items():
        try:
            known = predict if targets is study.predict else None
            loaded = known or targets_of(study, role, targets, sites)
            flags += loaded.flags
            if role != "truth":
                trend.at(loaded.table)
            if role == "cells" and study.blocks and study.blocks.count_sites:
                sites_as_targets(targets, sites=sites, cells=loaded)
                flags += counted_twice(sites, loaded)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    if study.show_density:
        MultivariateNormal(study.show_density.mean, study.show_density.covariance)
    if study.show_conditioning:
        MultivariateNormal.from_sample(read_pair(study.show_conditioning))
    return list(dict.fromkeys(flags))
