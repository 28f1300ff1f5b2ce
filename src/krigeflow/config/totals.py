"""The keys of a study of totals."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from krigeflow.config.base import Section, borrowed
from krigeflow.config.kernels import KernelSettings, OverTime, SolverSettings
from krigeflow.config.planning import PlanSettings
from krigeflow.config.records import Records
from krigeflow.config.sources import DataFile, Names, StudyData, Targets, ZonePolygons
from krigeflow.problems import InputError
from krigeflow.support import limits
from krigeflow.support.registry import MARGIN_CLASSES
from krigeflow.survey import relations

if TYPE_CHECKING:
    from krigeflow.geometry import Coordinates
    from krigeflow.totals.copula import CopulaModel
    from krigeflow.totals.margins import MarginModel

    MarginName = str
else:
    MarginName = Literal["auto", *MARGIN_CLASSES]

Formula = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int) else v)]


def _dependence(value: Any) -> Any:
    """A kernel's name is short for ``{kernel: name}``, and ``none`` may stand in either place."""
    if isinstance(value, str):
        value = {"kernel": value}
    return None if isinstance(value, dict) and value.get("kernel") == "none" else value


_LOWEST_USUAL_LEVEL = 0.8


class MarginSettings(Section):
    """The distribution of one plot's amount."""

    response: Names = Field(min_length=1)
    """The column of amounts, or a list of columns. An empty cell means "not measured there"."""
    zero: Formula | None = "1"
    """The formula for the logit of the probability of a zero. `none` leaves the zeros to a count's
    own distribution."""
    positive: Formula = "1"
    """The formula for the positive amounts."""
    catchability: Formula | None = None
    """Terms of both formulas that belong to the measuring and not to the stock, as in
    `gear + (1 | vessel)`. Cells need not have their columns. Totals are for a factor's first
    level, a number's mean and no random effect."""
    margin: MarginName = "auto"
    """The family of the positive amounts. `auto` is the generalised gamma, or for small counts the
    negative binomial if that fits better. The `plain` estimator chooses by AIC."""
    upper_limit: PositiveFloat | None = None
    """The most that can be measured, such as 100 for a cover in percent."""
    time: str | None = None
    """A column of years, other numbers or dates. Each time gets its own level and its own total."""
    estimator: Literal["calibrated", "plain"] | None = None
    """`calibrated` shrinks the slopes, and ties the predictions to the plots. `plain` does neither.
    The default is `calibrated`, except with the talk's `likelihood: jittered`."""
    likelihood: Literal["censored", "jittered"] = "censored"
    """`censored` treats a zero exactly. `jittered` spreads the zeros at random, as the talk does,
    which weakens the dependence."""
    effort: str | None = None
    """A column of plot areas or efforts: a plot's mean is in proportion to it. Cells
    are then predicted for one unit of effort, so give their own area or effort as `weight`."""
    standardise: bool = True
    """Scales each numeric covariate by the plots' standard deviation, and centres it where the
    model stays the same. It spares one that a formula puts inside a function."""

    @property
    def covariates(self) -> list[str]:
        """The columns that the formulas use."""
        from krigeflow.formulas import variables

        return variables("1" if self.zero in (None, "none") else str(self.zero), self.positive)

    @property
    def catchability_columns(self) -> list[str]:
        """The columns that only `catchability` uses."""
        from krigeflow.totals.margins.catchability import own_columns

        zero = None if self.zero == "none" else self.zero
        return own_columns(self.catchability, zero, self.positive, time=self.time)

    def _margin_arguments(self) -> dict[str, Any]:
        arguments = {key: getattr(self, key) for key in MarginSettings.model_fields}
        return arguments | {"response": self.response[0]}

    def margin_model(self) -> "MarginModel":
        """The margins of the first response."""
        from krigeflow.totals.copula import CopulaModel

        return CopulaModel(**self._margin_arguments()).margin_model


class DependenceSettings(KernelSettings):
    """The correlation of the normal scores. A parameter that is left out is estimated."""

    over_time: OverTime = "independent"
    """With `time`: how a second, changing field is tied between times. `none` leaves it out."""


class DesignSettings(Section):
    """Either `strata` or `weights`."""

    strata: str | None = None
    """A column of the plots and the cells, within each of whose labels plots were chosen alike."""
    within: str | None = None
    """With `strata`: a column of estimation units, such as counties. The strata are then
    post-strata within each, and the design's variance is Bechtold and Patterson's."""
    weights: str | None = None
    """A column of the plots: 1 ÷ each one's chance of being chosen, or any multiple of that."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if self.within is not None and self.strata is None:
            raise ValueError(
                "'within' needs 'strata'. If the units are the only strata, name them so"
            )
        if (self.strata is None) == (self.weights is None):
            raise ValueError("give either 'strata' or 'weights'")
        return self


class ModelSettings(SolverSettings, MarginSettings):
    """The copula."""

    dependence: Annotated[DependenceSettings | None, BeforeValidator(_dependence)] = (
        DependenceSettings()
    )
    """The correlation of the normal scores, or `none` for independent plots."""
    design: DesignSettings | None = None
    """How the plots were chosen, where some had a greater chance than others."""
    groups: str | None = None
    """A column of vessels, observers or clusters, whose plots share an effect. Cells need not
    have it."""
    method: Literal["joint", "two_stage"] = "joint"
    """`joint` fits everything at once; `two_stage` fits the margins, then the dependence. The
    calibrated estimator turns to that, with a note, if the joint fit inflates the margins."""
    ceiling: float | None = Field(2.0, ge=1)
    """No cell's typical positive amount exceeds this multiple of the largest measured amount.
    `null` lets the regression extrapolate freely."""

    def model(self, coordinates: "Coordinates") -> "CopulaModel":
        """The model of the first response."""
        from krigeflow.field.kernels import make_kernel
        from krigeflow.totals.copula import CopulaModel

        kernel = make_kernel(**self.dependence.kernel_arguments()) if self.dependence else None
        keys = ("method", "groups", "ceiling", "solver", "neighbours")
        others = {key: getattr(self, key) for key in keys}
        others["over_time"] = self.dependence.over_time if self.dependence else "none"
        others["design"] = self.design and self.design.model_dump(exclude_none=True)
        return CopulaModel(
            **self._margin_arguments(), **others, coordinates=coordinates, kernel=kernel
        )


if TYPE_CHECKING:

    class Candidate(Section): ...

else:
    Candidate = borrowed(
        "Candidate",
        ModelSettings,
        [
            *("zero", "positive", "catchability", "margin", "dependence", "groups", "method"),
            *("estimator", "likelihood", "ceiling", "standardise", "solver", "neighbours"),
        ],
        "The keys that a candidate may change. One that is left out keeps the study's value.",
    )


def _candidates_by_name(given: Any) -> Any:
    if not isinstance(given, dict):
        return {} if given is None else given
    names = [str(name) for name in given]
    for name in names:
        if name != as_folder(name) or not name:
            raise ValueError(f"'{name}' becomes a file's name, so use letters, digits, '_' and '-'")
        if name == "own":
            raise ValueError("'own' is the study's own model, so give the candidate another name")
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError("two names differ only in case, and would share a file. Rename one")
    return dict(zip(names, given.values(), strict=True))


class Units(Section):
    """Words for the figures and the summary."""

    amount: str = ""
    """The unit of the response, such as `m³/ha`."""
    total: str = ""
    """The unit of a total, such as `m³`."""


class OwnSettings(Section):
    """What one of several responses has of its own, in place of the study's."""

    zero: Formula | None = "1"
    """Its formula for the zeros."""
    positive: Formula = "1"
    """Its formula for the positive amounts."""
    margin: MarginName = "auto"
    """Its family."""
    upper_limit: PositiveFloat | None = None
    """The most of it that can be measured."""
    catchability: Formula | None = None
    """Its terms of the measuring."""


class Together(Section):
    """The columns of all the responses that must be read from the same plots."""

    responses: list[str]
    covariates: list[str]


class TotalsStudy(ModelSettings, StudyData):
    """A regional total from plots with many zeros."""

    estimator: Literal["calibrated", "plain", "design"] | None = None  # type: ignore[assignment]
    """`calibrated` or `plain`, as under the margins' keys; or `design` for totals from the strata's
    areas, without a model or coordinates."""
    plots: DataFile
    """The measured plots."""
    records: Records | None = None
    """A long table of catches or trees. `response` then lists its labels."""
    cells: Targets | None = None
    """The units to predict and add up. Without them, the model is only fitted and checked."""
    by_response: dict[str, OwnSettings] = {}
    """For some of several responses, the keys in which each differs from the study."""
    graph: list[tuple[str, str]] = []
    """Edges between the responses' normal scores, each `[cause, effect]`. The responses that they
    join are fitted together, so that one that few plots have gains from one that many have."""
    parts: dict[str, list[str]] = {}
    """For a response, those that add up to it in every cell, zone and draw. Where they fall short
    of it on the plots, the rest is one more part."""
    ratios: dict[str, tuple[str, str]] = {}
    """Ratios of two responses' totals, by name, each `[numerator, denominator]`."""
    times: list[int | float | Annotated[str, BeforeValidator(str)]] | None = Field(
        None, min_length=1
    )
    """The times to report, surveyed or not. Cells without the `time` column stand for each. By
    default the plots' times, or those that the cells have."""
    plot_area: PositiveFloat | None = None
    """The area of one plot, in the unit of the cells' `weight`. A larger cell then holds many
    plots, whose own variation averages out. Without it, a cell varies as one plot does."""
    count_plots: bool = False
    """`true`: the plots are units of the region too, and their amounts are added to the totals."""
    cells_are_measured: bool = False
    """`true`: the cells hold the response too, as held-out plots do, so show the true total."""
    draws: int = Field(1000, ge=2, le=1_000_000)
    """The number of bootstrap draws."""
    batch_size: int = Field(500, ge=20)
    """The draws in one job, or as many more as keep to 200 jobs. It changes no result."""
    level: float = Field(0.95, gt=0, lt=1)
    """The level of every interval."""
    folds: Literal[0] | Annotated[int, Field(ge=2)] = 5
    """The folds of the random and of the blocked cross-validation; 0 leaves both out."""
    candidates: Annotated[dict[str, Candidate], BeforeValidator(_candidates_by_name)] = {}
    """Other models by name, each as the keys that it changes. They are ranked with the study's own
    on the random folds, or on five if `folds` is 0. The study's own model stays the answer."""
    plan: PlanSettings | None = None
    """A plan for the next survey: its expected error, and its plots among the cells."""
    units: Units = Units()
    """Units to show."""

    _parent: str | None = PrivateAttr(None)
    _together: Together | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _times_need_time(self) -> Self:
        if self.times and self.time is None:
            raise ValueError("'times' needs 'time': name the plots' column of times")
        return self

    @model_validator(mode="after")
    def _responses_are_related(self) -> Self:
        relations.checked_own(self.response, {name: {} for name in self.by_response})
        if self.by_response and (len(self.response) == 1 or self.from_design):
            raise ValueError("'by_response' needs a model of several responses")
        relations.checked_graph(self.response, self.graph)
        relations.checked_parts(self.response, self.parts)
        if self.parts and not (self.calibrated or self.from_design):
            raise ValueError("'parts' cannot add up under the plain estimator, which gives medians")
        relations.checked_ratios(self.response, self.ratios)
        if (self.parts or self.ratios) and self.cells is None:
            raise ValueError("'parts' and 'ratios' are about totals, and so need 'cells'")
        if self.graph and not (self.calibrated and self.likelihood == "censored"):
            raise ValueError("'graph' needs the default 'estimator' and 'likelihood'")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_estimator(self) -> Self:
        if self.plot_area and not (self.calibrated or self.from_design):
            raise ValueError("'plot_area' needs the calibrated estimator")
        if self.plan and self.cells is None:
            raise ValueError("'plan' needs 'cells', among which it chooses the next plots")
        if self.from_design and self.cells is None:
            raise ValueError(
                "'estimator: design' needs 'cells': a table of the strata with their areas as "
                "'weight', or for one area '{rows: [{area: 1000}], weight: area}'"
            )
        for key in ("catchability", "candidates", "plan") if self.from_design else ():
            if getattr(self, key, None):
                raise ValueError(f"'{key}' needs a model, and 'estimator: design' has none")
        return self

    @property
    def from_design(self) -> bool:
        """Whether the estimator is the design's own."""
        return self.estimator == "design"

    @property
    def needs_places(self) -> bool:
        """Whether the rows need coordinates: for a model, or to be found in a layer."""
        if not self.from_design or self.cells is None:
            return True
        cells, by_polygons = self.cells, isinstance(self.cells.zones, ZonePolygons)
        layers = (self.rasters, cells.rasters, cells.template, cells.polygon, cells.grid)
        return by_polygons or any(layers)

    def candidate(self, name: str) -> Self:
        """The study with a candidate's changes."""
        changes = self.candidates[name]
        return self.model_copy(update={k: getattr(changes, k) for k in changes.model_fields_set})

    @property
    def kept_level(self) -> float | None:
        """The plain estimator keeps the draws that cells' intervals need from this level up."""
        return None if self.calibrated else min(self.level, _LOWEST_USUAL_LEVEL)

    @property
    def calibrated(self) -> bool:
        """Whether the estimator is the calibrated one."""
        return self.estimator == "calibrated" or not (
            self.estimator or self.likelihood == "jittered"
        )

    @property
    def parent(self) -> str | None:
        """The study with several responses that this one was split from."""
        return self._parent

    @property
    def together(self) -> Together | None:
        """What is read with this response, where the plots that lack it matter too."""
        return self._together

    @property
    def related(self) -> bool:
        """Whether a graph, parts or ratios tie the responses together."""
        return bool(self.graph or self.parts or self.ratios)

    @property
    def is_shared_out(self) -> bool:
        """Whether the response is a whole or a part."""
        return any(self.response[0] in (whole, *own) for whole, own in self.parts.items())

    def _members(self, name: str) -> list[Self]:
        """A study for each response of this one, which has this ``name``."""
        members = []
        for response in self.response:
            own = self.by_response.get(response, OwnSettings())
            changes = {key: getattr(own, key) for key in own.model_fields_set}
            members.append(self.model_copy(update={"response": [response], **changes}))
        together = None
        if self.related or (self.count_plots and not self.predicts_unmeasured):
            used = [n for each in members for n in (*each.covariates, *each.catchability_columns)]
            together = Together(responses=self.response, covariates=list(dict.fromkeys(used)))
        for member in members:
            member._parent, member._together = name, together
        return members

    @property
    def batches(self) -> int:
        """The number of bootstrap jobs."""
        return limits.batches(self.draws, self.batch_size)

    @property
    def schemes(self) -> list[str]:
        """The kinds of cross-validation to run."""
        return ["random", "blocked", *(["forecast"] if self.time else [])] if self.folds else []

    @property
    def labels(self) -> list[str]:
        """The columns of labels that the plots and the cells share."""
        return list(filter(None, [self.design.strata, self.design.within])) if self.design else []


def as_folder(column: str) -> str:
    """A column's name, made safe as part of a path."""
    return re.sub(r"[^\w-]+", "_", column)[:60]


def split_responses(studies: dict[str, TotalsStudy]) -> dict[str, TotalsStudy]:
    """Turn a study ``s`` with responses ``a`` and ``b`` into the studies ``s.a`` and ``s.b``.

    One without a model stays whole, since one short job makes all its tables.
    """
    split = {n: s for n, s in studies.items() if len(s.response) == 1 or s.from_design}
    for name, study in studies.items():
        for member in () if split.get(name) is study else study._members(name):
            if (own := f"{name}.{as_folder(member.response[0])}") in split:
                raise InputError(f"two studies or responses would share the folder '{own}'")
            split[own] = member
    return split
