"""The sites and the targets of a kriging study."""

from dataclasses import replace
from typing import Any

from pandas import DataFrame

from krigeflow import formulas, io
from krigeflow.config.kriging import KrigingStudy, Pair
from krigeflow.config.sources import Targets
from krigeflow.field.times import Times
from krigeflow.normal import MultivariateNormal
from krigeflow.problems import Flag, InputError
from krigeflow.studies.targets import counted_twice, load_study, load_targets, sites_as_targets
from krigeflow.support import columns
from krigeflow.support.streams import stream


def read_pair(pair: Pair) -> DataFrame:
    """The known and the predicted column, in the rows that have both values."""
    table, names = io.read_table(pair.table), (pair.given, pair.predict)
    return DataFrame({name: columns.numbers(table, name, gaps=True) for name in names}).dropna()


def site_columns(study: KrigingStudy) -> dict[str, Any]:
    """The columns that the model needs of the sites, as ``load_sites`` takes them."""
    covariates = [*formulas.variables(study.trend), *filter(None, [study.time])]
    return {
        "responses": [study.response],
        "covariates": list(dict.fromkeys(covariates)),
        "numbers": [study.noise] if study.noise else [],
    }


def targets_of(study: KrigingStudy, role: str, targets: Targets, sites: io.Dataset) -> io.Dataset:
    """The targets in a role, with the columns that it needs, and with a row for each time."""
    if role == "truth":
        timed = [study.time] if study.time else []
        return load_targets(targets, study, sites=sites, covariates=timed, numbers=[study.response])
    used = formulas.variables(study.trend)
    covariates = [name for name in used if name != study.time]
    loaded = load_targets(targets, study, sites=sites, covariates=covariates)
    if study.time is None:
        return loaded
    times = Times(sites.table, study.time)
    table = times.spread(loaded.table, study.times)
    doubts = () if study.time in used else times.unsurveyed(table)
    return replace(loaded, table=table, flags=loaded.flags + doubts)


def check(study: KrigingStudy, *, seed: int) -> list[Flag]:
    """Read the data and try the trend, without fitting."""
    sites, predict = load_study(
        study.sites,
        None if study.time else study.predict,
        study,
        **site_columns(study),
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
