"""The sites, the targets and the models of a causal study."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from numpy.random import Generator
from pandas import DataFrame

from krigeflow import io
from krigeflow.causal import CausalModel, Mesh, Variable
from krigeflow.causal.fit import unsurveyed
from krigeflow.causal.interactions import make_interaction
from krigeflow.causal.posterior import require_samplable
from krigeflow.causal.priors import make_prior
from krigeflow.config.causal import CausalStudy
from krigeflow.config.causal_parts import (
    InteractionSettings,
)
from krigeflow.config.kernels import transform_argument
from krigeflow.config.sources import Targets
from krigeflow.field.graph import causal_order
from krigeflow.field.kernels import make_kernel
from krigeflow.field.structures import as_structure
from krigeflow.field.times import Times
from krigeflow.problems import Flag, InputError
from krigeflow.studies.targets import load_study, load_targets
from krigeflow.support import columns
from krigeflow.support.streams import stream


def model_of(study: CausalStudy, name: str, sites: io.Dataset) -> CausalModel:
    """The model of this name."""
    model, variables, nodes = study.models[study.model_names.index(name)], [], study.mesh.nodes
    for variable in study.variables:
        covariance = variable.covariance or study.covariance
        changing = covariance.changing
        variables.append(
            Variable(
                variable.name,
                kernel=make_kernel(**covariance.kernel_arguments()),
                mean=variable.mean or study.mean,
                variance=covariance.variance,
                nugget_variance=covariance.nugget_variance,
                transform=transform_argument(variable.transform),
                changing=as_structure(changing.arguments()) if changing else None,
                correlation=covariance.correlation,
            )
        )
    edges: dict[tuple[str, str], InteractionSettings]
    if model.edges is None:
        edges = dict.fromkeys(study.graph or combinations(study.names, 2), model)
    else:
        edges = {(edge.cause, edge.effect): edge for edge in model.edges}
    table = nodes if isinstance(nodes, str) else load_targets(nodes, study, sites=sites).table
    return CausalModel(
        variables=variables,
        interactions={
            (b, a) if model.reverse else (a, b): make_interaction(edge.interaction, **edge.held)
            for (a, b), edge in edges.items()
            if edge.interaction != "independent"
        },
        coordinates=sites.coordinates,
        mesh=Mesh(spacing=study.mesh.spacing, margin=study.mesh.margin, nodes=table),
        errors=study.errors,
        error_correlation=None
        if study.error_correlation == "estimate"
        else study.error_correlation,
        priors={k: make_prior(**v.model_dump(exclude_none=True)) for k, v in study.priors.items()},
        marginal=model.marginal,
        transform={name: transform_argument(each) for name, each in study.transform.items()}
        if isinstance(study.transform, dict)
        else transform_argument(study.transform),
        time=study.time,
        over_time=study.over_time,
        solver=study.solver,
        neighbours=study.neighbours,
    )


def data_of(
    study: CausalStudy, targets: Targets | None, *, seed: int, unmeasured: bool = False
) -> tuple[io.Dataset, io.Dataset | None]:
    """The sites, read or simulated, and the ``targets``. See ``load_study``."""
    if study.sites is None:
        sites = _simulated(study, stream(seed, "causal", "simulate"))
        return sites, targets_of(study, targets, sites) if targets else None
    sites, loaded = load_study(
        study.sites,
        None if study.time else targets,
        study,
        responses=study.names,
        covariates=study.covariates,
        allow_gaps=True,
        unmeasured=unmeasured,
        rng=stream(seed, "sample"),
    )
    return sites, targets_of(
        study, targets, sites, study.times
    ) if targets and study.time else loaded


def targets_of(
    study: CausalStudy, targets: Targets, sites: io.Dataset, times: Sequence[Any] | None = None
) -> io.Dataset:
    """The targets, with the columns that the means need, and with a row for each time."""
    covariates = [name for name in study.covariates if name != study.time]
    loaded = load_targets(targets, study, sites=sites, covariates=covariates)
    if study.time is None:
        return loaded
    return replace(loaded, table=Times(sites.table, study.time).spread(loaded.table, times))


def _simulated(study: CausalStudy, rng: Generator) -> io.Dataset:
    assert study.simulate is not None
    coordinates = study.coordinates.build()
    # The reader takes only the coordinate system from these sites.
    origin = io.Dataset(DataFrame(0.0, index=[0], columns=coordinates.names), coordinates)
    table = load_targets(Targets(grid=study.simulate.grid), study, sites=origin).table
    table = model_of(study, study.simulate.model, origin).simulate(table, rng=rng)
    table.attrs["source"] = "the simulated table"
    for name, limits in study.simulate.measured.items():
        columns.require(table, [name, *limits])
        for column, (lower, upper) in limits.items():
            table[name] = table[name].where(table[column].between(lower, upper))
    note = f"The data were simulated from the model '{study.simulate.model}'."
    return io.Dataset(table, coordinates, notes=(note,))


def check(study: CausalStudy, *, seed: int) -> list[Flag]:
    """Read the data and set up every model, without fitting."""
    causal_order(study.names, study.graph or [])
    sites, targets = data_of(study, study.predict, seed=seed, unmeasured=study.predicts_unmeasured)
    flags, problems = [*sites.flags, *(targets.flags if targets else ())], []
    for name in study.model_names:
        try:
            likelihood = model_of(study, name, sites).likelihood(
                sites.table, inference=study.inference
            )
            if study.inference == "mcmc":
                require_samplable(likelihood)
            if targets:
                for trend in likelihood.trends:
                    trend.at(targets.table)
                flags += unsurveyed(likelihood, targets.table)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    return list(dict.fromkeys(flags))
