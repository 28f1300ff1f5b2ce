"""A fitted causal model."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.causal import cokriging, netcdf, transects
from krigeflow.causal.likelihood import Likelihood
from krigeflow.causal.maximum import MaximumLikelihood
from krigeflow.causal.posterior import Posterior
from krigeflow.field.regression import Kriged
from krigeflow.field.times import Times
from krigeflow.field.transform import BoxCox
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.saving import typed_tables
from krigeflow.saving.fitted import Fit
from krigeflow.support import columns, limits, streams
from krigeflow.support.arrays import Array
from krigeflow.survey import slips
from krigeflow.survey.scores import normal_crps

_VALIDATION_DRAWS = 400
_COARSE_LOG_LIKELIHOOD, _COARSE_PREDICTION = 1.0, 0.5


class Results(Fit):
    """What the estimates give: tables, predictions and checks."""

    kind = "causal"

    def __init__(
        self,
        estimates: MaximumLikelihood | Posterior,
        resolution: dict[str, float] | None = None,
        doubts: tuple[Flag, ...] = (),
    ) -> None:
        self.estimates, self.likelihood = estimates, estimates.likelihood
        self.model, self.sites = self.likelihood.model, self.likelihood.sites
        if resolution is None:
            resolution = _effect_of_mesh(self.likelihood, estimates.centre)
        self._resolution, self._doubts = resolution, doubts
        self.flags = (*doubts, *estimates.flags(), *_mesh_flags(resolution))

    def describe(self) -> str:
        model, nodes = self.model, self.likelihood.network.nodes
        edges = [f"{a} -> {b} ({c.name.replace('_', ' ')})" for (a, b), c in model.edges.items()]
        graph = ", ".join(edges) or f"{', '.join(model.names)} (independent)"
        graph += ", less its cross-covariances" * model.marginal
        method = "maximum likelihood"
        if isinstance(self.estimates, Posterior):
            chains = self.estimates.chains
            method = f"MCMC, {len(chains)} chains of {len(chains[0].deviance):,} draws"
        mesh = f", on a mesh of {len(nodes):,} nodes" if nodes else ""
        if self.solver_name != "dense":
            mesh = f", {self.solver_name} solver"
        when = f" at {len(self.times.numbers)} times" if self.times else ""
        scales = "".join(
            f" '{name}' is modelled on the {transform.name} scale."
            for name, transform in zip(model.names, model.transforms, strict=True)
            if transform
        )
        size = f"{len(self.likelihood.values):,} measurements at {len(self.sites):,} sites"
        return f"Causal model {graph}, by {method}.\n{size}{when}{mesh}.{scales}"

    @property
    def times(self) -> Times | None:
        """The times of the sites, if the model has time."""
        return self.likelihood.times

    @property
    def solver_name(self) -> str:
        """The solver that was used."""
        return self.likelihood.solver.name

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The estimates (posterior medians after MCMC), then the criteria of the fit.

        ``variable`` says whose parameter it is. ``other`` is the cause on an edge, or the
        second variable of a correlation.
        """
        limits.require_level(level)
        table, criteria = self.estimates.table(level), self.estimates.criteria()
        names = [name for name in ("log_likelihood", "aic", "dic") if name in criteria]
        rows = {
            "parameter": names,
            "variable": "",
            "other": "",
            "estimate": [criteria[name] for name in names],
            "se": criteria.get("dic_se", np.nan),
        }
        table = pd.concat([table, pd.DataFrame(rows)], ignore_index=True)
        return table.assign(flags=flag_codes(self.flags))

    def resolution(self) -> pd.DataFrame:
        """What halving the mesh's spacing changes at the estimates; no row without a mesh.

        ``prediction_change`` is the largest move of a field at a site, in standard errors.
        """
        names = ["spacing", "nodes", "finer_nodes", "log_likelihood_change", "prediction_change"]
        table = pd.DataFrame([self._resolution] if self._resolution else [], columns=names)
        return table.assign(flags=flag_codes(self.flags))

    def flags_at(self, targets: pd.DataFrame) -> tuple[Flag, ...]:
        """The fit's flags, and those that these targets add."""
        model, targets = self.model, self._spread(targets, None)
        doubts = slips.check_targets(
            targets, self.sites, model.coordinates, model.covariates, time=model.time
        )
        return (*self.flags, *doubts, *unsurveyed(self.likelihood, targets))

    def _spread(self, targets: pd.DataFrame, times: Sequence[Any] | None) -> pd.DataFrame:
        if self.times is None and times is not None:
            raise InputError("'times' needs a model with 'time': name the sites' column of times.")
        return self.times.spread(targets, times) if self.times else targets

    def predict(
        self,
        targets: pd.DataFrame,
        *,
        level: float = 0.95,
        draws: int = 200,
        times: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """Cokrige each variable in turn at the rows of ``targets``, whose index is kept.

        ``se`` and the interval are those of the field, and ``se_measurement`` adds the error of
        a new measurement. After MCMC they are averaged over ``draws`` of the parameters. Under a
        transform, the field is the mean of the measurements that could be made at a place. With
        time, targets that have none stand for each of ``times``: by default, those of the sites.
        """
        limits.require_level(level)
        columns.require(targets, self.model.coordinates.names)
        if (draws := limits.whole(draws, "draws")) < 1 or targets.empty:
            raise InputError("Predicting needs at least one target and one draw.")
        limits.require_at_most(len(targets), limits.MAX_CELLS, "targets", "Use a coarser grid.")
        likelihood, targets, tables = self.likelihood, self._spread(targets, times), []
        offsets, bases = zip(*(trend.at(targets) for trend in likelihood.trends), strict=True)
        where, mixture = likelihood.locate(targets), self.estimates.mixture(draws)
        found = cokriging.cokrige(likelihood, mixture, where, bases)
        for q, shift in enumerate(likelihood.split(found.shift)):
            of_level = (likelihood.trends[q].doubt(targets, shift) ** 2).sum(axis=1)
            moments = found.variance[q] + of_level, found.shortfall[q] + of_level
            field = Kriged(offsets[q] + found.mean[q], *moments)
            own = _summarised(field, found.noise[q], self.model.transforms[q], level)
            tables.append(pd.DataFrame({"variable": self.model.names[q], **own}))
            if self.times:
                tables[-1].insert(0, "time", targets[self.times.column].array)
        codes, inside = flag_codes(self.flags_at(targets)), np.ones(len(targets), dtype=bool)
        if nodes := likelihood.network.nodes:
            inside = nodes.covers(likelihood.region.locate(targets))
        flags = np.where(inside, codes, f"{codes};outside_mesh".lstrip(";"))
        table = pd.concat(each.assign(flags=flags) for each in tables)
        return table.set_axis(pd.Index(np.tile(targets.index, len(tables))))

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        mixture = self.estimates.mixture(_VALIDATION_DRAWS)
        return cokriging.leave_one_site_out(self.likelihood, mixture)

    def cross_validate(self) -> pd.DataFrame:
        """Each measurement, predicted from the other sites. An ML fit keeps its covariance.

        Under a transform, all are on its scale.
        """
        table = self._left_out
        crps = normal_crps((table["observed"] - table["mean"]).to_numpy(), table["se"].to_numpy())
        return table.assign(crps=crps, flags=flag_codes(self.flags))

    def covariance(self, places: pd.DataFrame) -> Array:
        """The fitted covariance of the fields, by variable and then by row of ``places``.

        With time, the places need their times. Under a transform, it is on that scale.
        """
        size = len(places) * len(self.model.names)
        limits.require_memory(32 * size**2, f"A covariance of {size:,} rows", "Use fewer places.")
        every = np.ones((len(self.model.names), len(places)), dtype=bool)
        rows = self.likelihood.locate(places).stacked(every, plots=False)
        return self.likelihood.covariance(self.estimates.centre).matrix(rows)

    def interaction(
        self,
        *,
        rng: np.random.Generator,
        origin: Sequence[float] | None = None,
        toward: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """The quartiles of b(s, s + he) against h, for each edge that is not pointwise.

        s is the ``origin`` (by default the centre of the sites), and e points ``toward`` a place
        (by default along the first shift). ``source`` is ``prior`` and ``posterior`` after MCMC,
        and else ``estimate``, from the normal approximation.
        """
        table = transects.interaction_curves(self.estimates, origin, toward, streams.generator(rng))
        return table.assign(flags=flag_codes(self.flags))

    def save_draws(self, path: str | PathLike[str]) -> None:
        """Write the draws of an MCMC fit as NetCDF, which ``arviz.from_netcdf`` reads."""
        if not isinstance(self.estimates, Posterior):
            raise InputError("A maximum-likelihood fit has no draws. Use 'sample' for MCMC.")
        netcdf.save_posterior(self.estimates, flag_codes(self.flags), path)

    def to_dict(self) -> dict[str, Any]:
        model = self.model
        return {
            "model": model.to_dict(),
            "sites": typed_tables.pack(self.sites[model.used_columns]),
            "flags": [vars(flag) for flag in self._doubts],
            "inference": self.estimates.inference,
            "estimates": self.estimates.to_dict(),
            "resolution": self._resolution,
        }


def _summarised(
    field: Kriged, noise: float, transform: BoxCox | None, level: float
) -> dict[str, Array]:
    """A variable's columns of predictions, on the scale of its measurements."""
    mean, variance = field.mean, field.variance
    half = special.ndtri(0.5 + level / 2) * np.sqrt(variance)
    found = mean, np.sqrt(variance), mean - half, mean + half, np.sqrt(variance + noise)
    if transform:
        found = (
            transform.unbiased(mean, field.shortfall + noise),
            transform.sd(mean, variance, noise),
            transform.mean(mean - half, noise),
            transform.mean(mean + half, noise),
            transform.sd(mean, variance + noise, 0.0),
        )
    return dict(zip(["mean", "se", "lower", "upper", "se_measurement"], found, strict=True))


def unsurveyed(likelihood: Likelihood, targets: pd.DataFrame) -> Iterator[Flag]:
    """A flag for each variable that is wanted at a time when it was not measured."""
    if (times := likelihood.times) is None or likelihood.where.time is None:
        return
    names, wanted = likelihood.model.names, times.of(targets)
    for name, trend, has in zip(names, likelihood.trends, likelihood.measured, strict=True):
        for flag in trend.unsurveyed(targets):
            yield Flag(flag.code, f"'{name}': {flag.message}")
        if trend.times is None and np.any(wanted != likelihood.where.time[has][0]):
            message = (
                f"'{name}' was measured at only one '{times.column}', and keeps that level at the "
                "others. Its intervals there leave out any change of level."
            )
            yield Flag("unsurveyed_time", message)


def _effect_of_mesh(likelihood: Likelihood, working: Array) -> dict[str, float]:
    if (nodes := likelihood.network.nodes) is None:
        return {}
    finer, where = likelihood.refined(), likelihood.where
    # The same rows serve both meshes, so any values of the means' terms will do.
    bases = [np.tile(t.basis.mean(axis=0), (len(where), 1)) for t in likelihood.trends]
    found, refined = (
        cokriging.cokrige(m, working[None], where, bases) for m in (likelihood, finer)
    )
    moved, variance = refined.mean - found.mean, found.variance
    floor = 1e-6 * (variance.mean(axis=1) + found.noise + found.mean.var(axis=1))
    change = finer.at(working).log_likelihood - likelihood.at(working).log_likelihood
    return {
        "spacing": nodes.spacing,
        "nodes": len(nodes),
        "finer_nodes": len(finer.network.nodes or ()),
        "log_likelihood_change": change,
        "prediction_change": float(np.max(np.abs(moved) / np.sqrt(variance + floor[:, None]))),
    }


def _mesh_flags(resolution: dict[str, float]) -> list[Flag]:
    change, moved = (resolution.get(k, 0) for k in ("log_likelihood_change", "prediction_change"))
    if abs(change) <= _COARSE_LOG_LIKELIHOOD and moved <= _COARSE_PREDICTION:
        return []
    message = (
        f"Halving the mesh's spacing of {resolution['spacing']:.3g} changes the log-likelihood by "
        f"{change:+.2f} and a prediction by {moved:.2f} standard errors. Narrow 'spacing'."
    )
    return [Flag("coarse_mesh", message)]
