"""The fit of several responses, and all that can be asked of it."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.field.times import Times
from krigeflow.problems import Flag, InputError, Note, flag_codes, suggest
from krigeflow.saving import typed_tables
from krigeflow.saving.fitted import Fit
from krigeflow.support import columns, limits, streams
from krigeflow.support.arrays import Array
from krigeflow.support.progress import Progress
from krigeflow.survey import relations
from krigeflow.survey.periods import RegionOverTime
from krigeflow.survey.relations import Parts, Ratios
from krigeflow.survey.zones import Region
from krigeflow.totals.checks.validation import Scheme
from krigeflow.totals.copula import CopulaFit, CopulaModel
from krigeflow.totals.fitting.estimation import Estimate
from krigeflow.totals.joint.graph import Graph
from krigeflow.totals.joint.posterior import GraphPosterior
from krigeflow.totals.joint.response import Response
from krigeflow.totals.joint.totals import (
    JointTotals,
    joint_outcomes,
    joint_totals,
    of_response,
    with_rests,
)
from krigeflow.totals.joint.two_phase import GraphEstimator
from krigeflow.totals.joint.units import region_of_response
from krigeflow.totals.joint.validation import Fits, cross_validate
from krigeflow.totals.margins.catchability import refuse_counted_plots
from krigeflow.totals.planning import Planner
from krigeflow.totals.results import Results, When, whole_numbers
from krigeflow.totals.without_model import too_rare

_UNIT = "number of the cell"


class GraphResponse(Results):
    """One response of a graph, whose predictions use the plots of all of them."""

    _calibrated = GraphEstimator

    def __init__(self, graph: Graph, response: int) -> None:
        alone, estimate = list(graph.alone.values())[response], graph.own_estimate(response)
        super().__init__(alone.model, alone.plots, alone.margins, estimate, alone.likelihood)
        self.flags += tuple(flag for flag in graph.estimate.flags if not isinstance(flag, Note))
        self.posterior = GraphPosterior(
            alone.margins, graph.likelihood, estimate, alone.model.ceiling, graph, response
        )

    def to_dict(self) -> dict[str, Any]:
        raise InputError("A response of a graph cannot be saved by itself. Save the whole fit.")

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        raise InputError("A response of a graph is restored with the whole fit.")


class JointFit(Fit):
    """A fitted :class:`CopulaModel` of several responses. ``fit[name]`` is one of them.

    ``alone`` has their separate fits, except for those that are too rare to model.
    """

    kind = "joint"

    def __init__(
        self,
        model: CopulaModel,
        plots: pd.DataFrame,
        alone: Mapping[str, Results],
        stored: dict[str, Any] | None = None,
    ) -> None:
        """Fit the graph, unless its estimate is ``stored``."""
        self.model, self.plots, self.alone = model, plots, dict(alone)
        edges = [edge for edge in model.graph if set(edge) <= set(alone)]
        self.graph, self._fits, found = None, dict(alone), tuple[Flag, ...]()
        if edges:
            self.graph = graph = Graph(model, plots, self.alone, edges)
            if stored is None:
                graph.fit()
            else:
                graph.estimate = Estimate.from_dict(stored, graph.likelihood.box)
            self._fits |= {name: GraphResponse(graph, k) for k, name in enumerate(graph.alone)}
            found = graph.estimate.flags
        own: list[Flag] = [*found]
        for name in model.response:
            if fit := self._fits.get(name):
                own += of_response(name, [f for f in (*fit.flags, *fit.notes) if f not in found])
            else:
                own += filter(None, [too_rare(model.of(name), self._measured(name))])
        own += [
            Flag(
                "edge_left_out", f"The edge {' -> '.join(edge)} is left out: one end has no model."
            )
            for edge in model.graph
            if edge not in edges
        ]
        self.flags = tuple(flag for flag in own if not isinstance(flag, Note))
        self.notes = tuple(flag for flag in own if isinstance(flag, Note))

    @classmethod
    def of(
        cls,
        model: CopulaModel,
        plots: pd.DataFrame,
        rng: np.random.Generator | None,
        *,
        in_a_fold: bool = False,
    ) -> Self:
        """Fit each response alone, and then the graph. A fold may lack a response."""
        columns.require(plots, model.response)
        plots = formulas.unmarked(plots if plots.index.is_unique else plots.reset_index(drop=True))
        values = {name: columns.numbers(plots, name, gaps=True) for name in model.response}
        plots, alone, progress = plots.assign(**values), {}, Progress("fitting each response")
        for name in model.response:
            progress(name)
            own, measured = model.of(name), _measured(model, plots, name)
            if measured.empty and not in_a_fold:
                raise InputError(f"{columns.source(plots)}: '{name}' is empty in every row.")
            columns.require(measured, own.columns)
            if not too_rare(own, measured):
                margins = own.margin_model.fit(measured, compare=not in_a_fold)
                alone[name] = _without_caches(own.fit(measured, rng=rng, margins=margins))
        return cls(model, plots.dropna(subset=list(model.response), how="all"), alone)

    def _measured(self, name: str) -> pd.DataFrame:
        return _measured(self.model, self.plots, name)

    def __getitem__(self, name: str) -> Results:
        if name in self.model.response and name not in self._fits:
            raise InputError(f"'{name}' is too rare to model, so it has no fit of its own.")
        if name not in self._fits:
            raise InputError(f"There is no response '{name}'. {suggest(name, self._fits)}")
        return self._fits[name]

    def _joined(self) -> list[Results]:
        return [self._fits[name] for name in self.graph.alone] if self.graph else []

    @property
    def log_likelihood(self) -> float:
        """The maximum. Responses outside the graph count as independent."""
        joined = self._joined()
        apart = [fit for fit in self._fits.values() if fit not in joined]
        return sum(fit.log_likelihood for fit in (*joined[:1], *apart))

    def describe(self) -> str:
        counts = self.plots[list(self.model.response)].count()
        listed = ", ".join(f"'{name}' on {count:,}" for name, count in counts.items())
        how = "each fitted alone"
        if self.graph:
            edges = ", ".join(" -> ".join(edge) for edge in self.graph.edges)
            how = f"the graph {edges}, {self.graph.likelihood.solver.name} solver"
        return f"Zero-inflated copula on {len(self.plots):,} plots ({listed}): {how}."

    def amplitudes(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each edge's ``cause`` and ``effect``, with its row of :meth:`parameters`."""
        limits.require_level(level)
        if self.graph is None:
            names = ["cause", "effect", "parameter", "estimate", "se", "lower", "upper"]
            return pd.DataFrame(columns=names)
        return self.graph.amplitudes(level)

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The amplitudes, and then each response's own, as in ``range[dear]``.

        In a graph, an effect's shares and ranges are those of its innovation.
        """
        edges = self.amplitudes(level=level).rename(columns={"effect": "response"})
        tables, freedom = [edges.drop(columns="cause")] if len(edges) else [], float(len(edges))
        for name, fit in self._fits.items():
            own = fit.parameters(level=level).drop(columns="flags")
            own = own[~own["parameter"].isin(["log_likelihood", "aic"])]
            tables.append(own.assign(parameter=own["parameter"] + f"[{name}]", response=name))
            freedom += len(fit.estimate.x) - fit.margins.shrunk_away
        overall = {
            "log_likelihood": self.log_likelihood,
            "aic": 2 * (freedom - self.log_likelihood),
        }
        tables.append(pd.DataFrame(overall.items(), columns=["parameter", "estimate"]))
        names = ["parameter", "estimate", "se", "lower", "upper", "response"]
        table = pd.concat(tables, ignore_index=True).reindex(columns=names)
        return table.fillna({"response": ""}).assign(flags=flag_codes(self.flags))

    def flags_at(self, cells: pd.DataFrame, *, count_plots: bool = False) -> tuple[Flag, ...]:
        """The fit's flags, and those that totals over these cells add."""
        found = self._responses(cells, count_plots=count_plots).items()
        added = (of_response(n, [f for f in r.flags if f not in self.flags]) for n, r in found)
        return tuple(dict.fromkeys([*self.flags, *(flag for each in added for flag in each)]))

    def _responses(
        self, cells: pd.DataFrame, *, count_plots: bool = False, times: When = None, **sums: Any
    ) -> dict[str, Response]:
        """Each response with its region, in which a counted plot that lacks it is a cell."""
        model, surveyed, found = self.model, None, {}
        columns.require(cells, model.coordinates.names)
        if cells.empty:
            raise InputError(f"{columns.source(cells)} has no rows to predict.")
        refuse_counted_plots(model.catchability, count_plots=count_plots)
        if sums.get("plot_area") is not None and not model.calibrated:
            raise InputError("'plot_area' needs the calibrated estimator.")
        if model.time is not None:
            surveyed = Times(self.plots, model.time)
            cells = surveyed.spread(cells, times, counted=count_plots)
        elif times is not None:
            raise InputError("'times' needs a model with 'time': name the plots' column of times.")
        counted = (self.plots, np.zeros(len(self.plots))) if count_plots else None
        if surveyed is None:
            shared = Region(cells, counted=counted, **sums)
        else:
            shared = RegionOverTime(cells, surveyed, counted=counted, listed=times, **sums)
        for name in model.response:
            region, fit = shared, self._fits.get(name)
            if count_plots:
                region = region_of_response(shared, name, model.effort, surveyed)
            flags = fit.flags_in(region) if fit else ()
            found[name] = Response(model.of(name), self._measured(name), region, fit, flags)
        return found

    def predict_totals(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
        times: When = None,
        plot_area: float | None = None,
        parts: Parts | None = None,
        ratios: Ratios | None = None,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> JointTotals:
        """Each response's totals, from joint draws.

        ``parts={"whole": ["a", "b"]}`` add up to their whole, and ``ratios={"name": ["a", "b"]}``
        divides a by b. With ``count_plots``, a plot is predicted for a response that it lacks.
        """
        limits.require_level(level)
        parts = relations.checked_parts(self.model.response, parts)
        ratios = relations.checked_ratios(self.model.response, ratios)
        responses = self._responses(
            cells,
            zones=zones,
            weight=weight,
            count_plots=count_plots,
            times=times,
            plot_area=plot_area,
        )
        draws, rng = limits.whole(draws, "draws"), streams.generator(rng)
        return joint_totals(
            responses, parts=parts, ratios=ratios, draws=draws, level=level, rng=rng
        )

    def predict(
        self,
        cells: pd.DataFrame,
        *,
        times: When = None,
        parts: Parts | None = None,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """The ``cells`` of :meth:`predict_totals`: those of one ``response`` after another."""
        return self.predict_totals(
            cells, times=times, parts=parts, draws=draws, level=level, rng=rng
        ).cells

    def simulate(
        self,
        cells: pd.DataFrame,
        *,
        draws: int,
        rng: np.random.Generator,
        times: When = None,
        parts: Parts | None = None,
    ) -> dict[str, Array]:
        """For each response, joint draws of the cells' amounts: cells × draws."""
        draws, parts = (
            limits.whole(draws, "draws"),
            relations.checked_parts(self.model.response, parts),
        )
        numbered = cells.assign(**{_UNIT: np.arange(len(cells))})
        responses, parts = with_rests(self._responses(numbered, zones=_UNIT, times=times), parts)
        size = 64.0 * draws * sum(len(each.region.cells) for each in responses.values())
        limits.require_memory(size, "So many draws", "Use predict_totals.")
        rng, found = streams.generator(rng), {}
        added = {*parts, *(part for own in parts.values() for part in own)}
        for name, outcome in joint_outcomes(responses, parts, draws=draws, level=0.95, rng=rng)[
            1
        ].items():
            region, fit = responses[name].region, responses[name].fit
            leaves = np.delete(np.arange(len(region.names)), region.wholes)
            found[name] = region.weights[leaves].T @ outcome.drawn[:, leaves].T
            if fit and name not in added:
                family = fit.margins.margins.family
                within = np.minimum(found[name], family.limit)
                found[name] = whole_numbers(within, rng) if family.discrete else within
        return {name: found[name] for name in responses}

    def plan(
        self, cells: pd.DataFrame, *, plots: int, rng: np.random.Generator, **demands: Any
    ) -> pd.DataFrame:
        """The next survey's plots, which serve every response that has a model."""
        return Planner([*self.alone.values()], cells, rng=rng, **demands).choose(plots)

    def precision(
        self,
        cells: pd.DataFrame,
        *,
        plots: int | Sequence[int],
        cv: float | None = None,
        rng: np.random.Generator,
        **demands: Any,
    ) -> pd.DataFrame:
        """That survey's expected ``cv``, for each response, design and number of ``plots``."""
        return Planner([*self.alone.values()], cells, rng=rng, **demands).precision(plots, cv)

    def cross_validate(
        self,
        *,
        scheme: Scheme = "random",
        folds: int = 5,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """For each ``response``, the scores of plots that are held out with all their responses.

        ``crps_alone`` is that of its separate fit, and ``crps_change_se`` the standard error of
        the difference. All is refitted but the choice of the margins' families.
        """
        rng = streams.generator(rng)

        def refit(model: CopulaModel, plots: pd.DataFrame) -> tuple[Fits, Fits]:
            fit = JointFit.of(model, plots, rng, in_a_fold=True)
            return fit._fits, fit.alone

        given = self.model, self.plots, self.alone, refit
        return cross_validate(*given, scheme=scheme, folds=folds, level=level, rng=rng)

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.to_dict(),
            "plots": typed_tables.pack(self.plots),
            "alone": {name: fit.to_dict() | {"plots": None} for name, fit in self.alone.items()},
            "graph": self.graph and self.graph.estimate.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        model, plots = CopulaModel.from_dict(stored["model"]), typed_tables.unpack(stored["plots"])
        alone = {
            name: CopulaFit.restored(own, _measured(model, plots, name))
            for name, own in stored["alone"].items()
        }
        return cls(model, plots, alone, stored["graph"])


def _measured(model: CopulaModel, plots: pd.DataFrame, name: str) -> pd.DataFrame:
    """The plots that have a response, without the other responses that its formulas do not use."""
    others = [each for each in model.response if each not in model.of(name).columns]
    return plots[plots[name].notna()].drop(columns=others)


def _without_caches(fit: CopulaFit) -> CopulaFit:
    """A solver keeps the factors of its search, which for many responses would fill the memory."""
    jitter = None if fit.likelihood is None else fit.likelihood.jitter
    likelihood = fit.model.likelihood_of(fit.plots, fit.margins, jitter)
    return CopulaFit(fit.model, fit.plots, fit.margins, fit.estimate, likelihood)
