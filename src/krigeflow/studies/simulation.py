"""The populations of a simulation study."""

from collections.abc import Iterable
from dataclasses import replace

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.field.kernels import make_kernel
from krigeflow.geometry import Coordinates
from krigeflow.problems import Flag
from krigeflow.simulation.sampling import STRATUM
from krigeflow.simulation.scenarios import Resampled, Scenario, Synthetic
from krigeflow.studies.sites import load_sites
from krigeflow.support.streams import stream


def load_population(study: SimulationStudy, seed: int) -> io.Dataset | None:
    """The real population, if the study has one."""
    if study.population is None:
        return None
    return load_sites(
        study.population,
        study,
        responses=study.response,
        covariates=list(filter(None, [*study.covariates, study.sampling.strata])),
        labels=list(filter(None, [study.groups])),
        amounts=True,
        rng=stream(seed, "sample"),
    )


def scenario_of(study: SimulationStudy, seed: int) -> Scenario:
    """The source of surveys, for a study that ``only`` has narrowed to one."""
    population, strata = load_population(study, seed), study.sampling.strata
    model = study.model(Coordinates() if population is None else population.coordinates)
    used = list(dict.fromkeys(filter(None, [*model.columns, strata])))
    model = replace(model, design={"strata": STRATUM} if strata else None)
    scheme = study.sampling.scheme()
    if population is not None:
        return Resampled(population.table[used], model, study.plots, study.cells, scheme)
    truth = study.truth.model_dump()
    truth["kernel"] = make_kernel(truth["kernel"], range=truth.pop("range"))
    return Synthetic(**truth, plots=study.plots, model=model, scheme=scheme)


def check(study: SimulationStudy, *, seed: int) -> Iterable[Flag]:
    """Read the population, and try the formulas on it."""
    for name in study.scenario_names:
        scenario_of(study.only(name), seed).check()
    population = load_population(study, seed)
    return population.flags if population else ()
