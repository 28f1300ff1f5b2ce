"""A copula's settings, and the likelihood that they describe."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.field.kernels import Exponential, Kernel, as_kernel, make_kernel
from krigeflow.field.links import OVER_TIME, SameLabel, SamePlace
from krigeflow.field.locations import Locations, label_codes
from krigeflow.field.solvers import SolverName, choose_solver
from krigeflow.field.terms import Covariance, Term
from krigeflow.field.times import Times
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.problems import Flag, InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array, is_number
from krigeflow.survey import design as designs
from krigeflow.survey import relations
from krigeflow.survey.comparability import replaced_groups
from krigeflow.survey.zones import as_labels
from krigeflow.totals.fitting.likelihood import CopulaLikelihood
from krigeflow.totals.margins import MarginFit, MarginModel
from krigeflow.totals.margins.fit import Estimator
from krigeflow.totals.margins.sample import Sample

# Plots get a lasting effect of their own once this share of them are second visits.
_REVISITS = 0.1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that :class:`~krigeflow.CopulaModel` is told, which describes each field."""

    response: str | Any
    coordinates: Coordinates = field(default_factory=Coordinates)
    zero: str | None = "1"
    positive: str = "1"
    margin: str = "auto"
    effort: str | None = None
    standardise: bool = True
    kernel: Kernel | None = field(default_factory=Exponential)
    likelihood: Literal["censored", "jittered"] = "censored"
    method: Literal["joint", "two_stage"] = "joint"
    ceiling: float | None = 2.0
    solver: SolverName = "auto"
    neighbours: int | None = None
    estimator: Estimator | None = None
    design: Mapping[str, str] | None = field(default=None, hash=False)
    upper_limit: float | None = None
    groups: str | None = None
    time: str | None = None
    over_time: str = "independent"
    catchability: str | None = None
    graph: relations.Edges = ()
    by_response: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        self._check_responses()
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        if self.kernel is not None:
            object.__setattr__(self, "kernel", as_kernel(self.kernel))
        object.__setattr__(self, "design", designs.checked(self.design))
        if self.zero == "none":
            object.__setattr__(self, "zero", None)
        choices = {
            "likelihood": ("censored", "jittered"),
            "method": ("joint", "two_stage"),
            "over_time": (*OVER_TIME, "none"),
        }
        if str(self.estimator) == "design":
            raise InputError("The design's estimator has no model: call krigeflow.design_totals.")
        if self.estimator is not None:
            choices["estimator"] = ("calibrated", "plain")
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise InputError(f"'{name}' is '{value}', but must be {' or '.join(allowed)}.")
        if self.ceiling is not None and not self.ceiling >= 1:
            raise InputError(f"'ceiling' is {self.ceiling}, but must be at least 1.")
        if self.time is None and self.over_time not in ("independent", "none"):
            raise InputError(f"'over_time: {self.over_time}' needs 'time': name its column.")
        if self.upper_limit is not None:
            if not (is_number(self.upper_limit) and self.upper_limit > 0):
                raise InputError(f"'upper_limit' is {self.upper_limit!r}, but must be above zero.")
            if self.effort is not None:
                raise InputError(
                    "'upper_limit' and 'effort' do not go together: a limit suits equal plots."
                )

    def _check_responses(self) -> None:
        responses = relations.checked_responses(self.response)
        if not isinstance(self.response, str):
            object.__setattr__(self, "response", tuple(responses))
        object.__setattr__(self, "graph", relations.checked_graph(responses, self.graph))
        object.__setattr__(self, "by_response", relations.checked_own(responses, self.by_response))
        if self.graph and not (self.calibrated and self.likelihood == "censored"):
            raise InputError("'graph' needs the default 'estimator' and 'likelihood'.")
        if self.by_response and isinstance(self.response, str):
            raise InputError("'by_response' needs a list of columns as 'response'.")
        for key in relations.OWN_KEYS:
            if isinstance(getattr(self, key), Mapping):
                raise InputError(
                    f"'{key}' takes one value. For a response's own, write "
                    f"by_response={{'name': {{'{key}': ...}}}}."
                )

    def of(self, response: str) -> Self:
        """The model of one of several responses, by itself."""
        own = self.by_response.get(response, {})
        return replace(self, response=response, graph=(), by_response={}, **own)

    @property
    def calibrated(self) -> bool:
        """Whether the estimator is the calibrated one."""
        return self.estimator == "calibrated" or not (
            self.estimator or self.likelihood == "jittered"
        )

    @property
    def margin_model(self) -> MarginModel:
        """The margins' part of this model."""
        shared = {f.name: getattr(self, f.name) for f in fields(MarginModel)}
        shared["estimator"] = "calibrated" if self.calibrated else "plain"
        return MarginModel(**shared)

    @property
    def covariates(self) -> list[str]:
        """The columns that the two formulas use."""
        return formulas.variables(self.zero or "1", self.positive)

    @property
    def catchability_columns(self) -> list[str]:
        """The columns that only ``catchability`` uses, which the cells need not have."""
        return self.margin_model.catchability_columns

    @property
    def columns(self) -> list[str]:
        """Every column that the model needs of the plots."""
        if not isinstance(self.response, str):
            return list(dict.fromkeys(n for each in self.response for n in self.of(each).columns))
        names = [self.response, *self.coordinates.names, *self.covariates, self.effort]
        names += [self.time, self.groups, *self.catchability_columns]
        names += (self.design or {}).values()
        return [name for name in dict.fromkeys(names) if name is not None]

    def locate(self, table: pd.DataFrame, plots: pd.DataFrame) -> Locations:
        """The rows' places, times and groups. A cell without a group has one of its own."""
        time = None if self.time is None else Times(plots, self.time).of(table)
        labels = {}
        if self.groups is not None:
            own = columns.respelt(table, [self.groups]).get(
                self.groups, pd.Series(np.nan, table.index)
            )
            labels["group"] = label_codes(as_labels(own), as_labels(plots[self.groups]))
        around = None if table is plots else plots
        return Locations(self.coordinates.points(table, around=around), time, labels)

    def confounding(self, sample: Sample, plots: pd.DataFrame) -> Iterator[Flag]:
        """Flags for whatever the plots cannot tell from time."""
        yield from sample.confounding
        if (times := sample.times) is None:
            return
        order = pd.Categorical.from_codes(
            np.searchsorted(times.numbers, times.of(plots)), times.labels.astype(str)
        )
        if self.groups is not None and self.groups not in sample.catchability:
            yield from replaced_groups(plots[self.groups], order)
        for name in filter(sample.designs[1].is_only_random, sample.catchability):
            yield from replaced_groups(plots[name], order, random=True)

    def terms(self, sites: Locations) -> list[Term]:
        """The terms of the dependence at these plots."""
        terms = [] if self.kernel is None else [Term(self.kernel)]
        if self.kernel is not None and len(sites.by_time()) > 1:
            if self.over_time != "none":
                link = OVER_TIME[self.over_time]()
                terms.append(Term(replace(self.kernel, range=None), None, link, "changing"))
            visits = pd.DataFrame({"place": sites.places, "time": sites.time}).drop_duplicates()
            if visits["place"].duplicated().mean() > _REVISITS:
                terms.append(Term(None, None, SamePlace(), "plot"))
        if self.groups is not None:
            if len(np.unique(sites.labels["group"])) in (1, len(sites)):
                raise InputError(
                    f"'groups' is '{self.groups}', in which the plots all share one label, or "
                    "none do. So no effect of a group can be estimated. Leave the key out."
                )
            terms.append(Term(None, None, SameLabel("group"), "group"))
        return terms

    def likelihood_of(
        self, plots: pd.DataFrame, margins: MarginFit, jitter: Array | None
    ) -> CopulaLikelihood | None:
        """The likelihood of these plots; none for a model without dependence."""
        sites = self.locate(plots, plots)
        if not (terms := self.terms(sites)):
            return None
        solver = choose_solver(sites, self.solver, neighbours=self.neighbours)
        return CopulaLikelihood(margins.margins, Covariance(tuple(terms)), solver, jitter)

    def to_dict(self) -> dict[str, Any]:
        """The settings, as JSON values."""
        return asdict(self) | {"kernel": self.kernel and self.kernel.to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        parts: dict[str, Any] = {
            "coordinates": Coordinates(**stored["coordinates"]),
            "kernel": stored["kernel"] and make_kernel(**stored["kernel"]),
        }
        return cls(**(stored | parts))
