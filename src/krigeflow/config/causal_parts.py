"""The parts of a study under `causal`: variables, models, mesh, priors and simulation."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from krigeflow.config.base import Section
from krigeflow.config.kernels import BoxCox, KernelSettings, StructureSettings
from krigeflow.config.sources import GridSettings, Targets

MODEL_NAME = r"[A-Za-z0-9_][A-Za-z0-9_-]*"

Formula = Annotated[str, BeforeValidator(lambda v: str(v) if v in (0, 1) else v)]
InteractionName = Literal["independent", "pointwise", "bisquare", "shifted_bisquare"]

_INTERACTION_KEYS = {
    "independent": set(),
    "pointwise": {"amplitude"},
    "bisquare": {"amplitude", "radius"},
    "shifted_bisquare": {"amplitude", "radius", "shift"},
}
_PRIOR_KEYS = {
    "normal": {"mean", "sd"},
    "lognormal": {"median", "sd"},
    "inverse_gamma": {"shape", "rate"},
}


class ConditionalCovariance(KernelSettings):
    """A variable's covariance given its causes. A parameter that is left out is estimated."""

    kernel: Literal["exponential", "matern", "gaussian", "spherical"] = "matern"
    """The family of the correlation function. Left out, a Matérn of smoothness 1.5."""
    variance: NonNegativeFloat | None = None
    """Holds the conditional variance fixed."""
    nugget_variance: NonNegativeFloat | None = None
    """Holds the variance of the measurement errors fixed."""
    changing: StructureSettings | None = None
    """With `time`: the changing field. By default this kernel, with its own range and variance."""
    correlation: float | None = Field(None, ge=0, lt=1)
    """Holds the correlation of `ar1` fixed: that one unit of time apart, or one day for dates."""

    @model_validator(mode="before")
    @classmethod
    def _matern_by_default(cls, value: Any) -> Any:
        if isinstance(value, dict) and "kernel" not in value:
            return {"kernel": "matern", "smoothness": 1.5} | value
        return value


class VariableSettings(Section):
    """One variable. A plain string is short for `{name: ...}`."""

    name: str
    """The column of measurements. An empty cell means that it was not measured there."""
    label: str | None = None
    """What figures call it. By default its name."""
    unit: str = ""
    """Its unit, for labels."""
    mean: Formula | None = None
    """Replaces the study's `mean` for this variable."""
    covariance: ConditionalCovariance | None = None
    """Replaces the study's `covariance` for this variable."""
    transform: Literal["log"] | BoxCox | None = None
    """Replaces the study's `transform` for this variable."""

    @model_validator(mode="before")
    @classmethod
    def _string_is_the_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class InteractionSettings(Section):
    """An interaction function. A parameter that is left out is estimated."""

    interaction: InteractionName = "pointwise"
    """How a cause acts: not at all, where it is, over a disc, or over a displaced disc."""
    amplitude: float | None = None
    """Holds the height A fixed."""
    radius: PositiveFloat | None = None
    """Holds the disc's radius r fixed, in the unit of the coordinates (or of `project`)."""
    shift: (
        Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] | None
    ) = None
    """Holds Δ fixed, a number for each coordinate: the effect at s follows the cause at s + Δ."""

    @property
    def held(self) -> dict[str, Any]:
        """The parameters that are fixed."""
        return self.model_dump(include={"amplitude", "radius", "shift"}, exclude_none=True)

    @model_validator(mode="after")
    def _keys_belong(self) -> Self:
        if foreign := sorted(self.held.keys() - _INTERACTION_KEYS[self.interaction]):
            raise ValueError(f"the interaction '{self.interaction}' has no '{foreign[0]}'")
        return self


class EdgeSettings(InteractionSettings):
    """An edge of the graph, with its own interaction."""

    cause: str
    """The variable that acts."""
    effect: str
    """The variable that is acted on."""


class CausalModelSettings(InteractionSettings):
    """One model. A plain string is short for `{interaction: ...}`, on every edge of the `graph`."""

    name: str | None = Field(None, pattern=f"^{MODEL_NAME}$")
    """Its name in the results. By default its interaction, with `_reversed` or `_marginal`."""
    reverse: bool = False
    """`true` turns every edge around."""
    marginal: bool = False
    """`true` keeps each variable's whole covariance and drops those between the variables: kriging,
    as a fair rival to cokriging. The interaction's parameters must be held."""
    edges: list[EdgeSettings] | None = None
    """Replaces the `graph` and the one `interaction`, for a model whose edges differ."""

    @model_validator(mode="before")
    @classmethod
    def _string_is_the_interaction(cls, value: Any) -> Any:
        return {"interaction": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _edges_stand_alone(self) -> Self:
        if self.edges is None:
            return self
        if self.name is None:
            raise ValueError("a model with its own 'edges' needs a 'name'")
        if self.held or self.interaction != "pointwise":
            raise ValueError("with 'edges', give the interaction and its parameters on each edge")
        pairs = [(edge.cause, edge.effect) for edge in self.edges]
        if repeated := [pair for pair in pairs if pairs.count(pair) > 1]:
            raise ValueError(f"the edge {' -> '.join(repeated[0])} is listed twice")
        return self

    @property
    def title(self) -> str:
        """The model's name in the results."""
        return (
            self.name or self.interaction + "_reversed" * self.reverse + "_marginal" * self.marginal
        )

    @property
    def spreads(self) -> bool:
        """Whether an edge needs an integral, and so a mesh."""
        parts = [self] if self.edges is None else self.edges
        return any(part.interaction.endswith("bisquare") for part in parts)


class MeshSettings(Section):
    """The nodes of the integrals. Lengths are in the unit of the coordinates (or of `project`)."""

    nodes: Literal["grid", "sites"] | Targets = "grid"
    """`grid`; `sites`, for the sites with a grid in the gaps; or nodes given as for `predict`."""
    spacing: PositiveFloat | None = None
    """The side of a cell. By default about 1,200 cells for `ml`, 500 for `mcmc`, 300 on a line."""
    margin: NonNegativeFloat | None = None
    """How far the mesh reaches past the sites. By default a fifth of their span."""


class PriorSettings(Section):
    """A prior, on the parameter's own scale."""

    distribution: Literal["normal", "lognormal", "inverse_gamma"]
    """`normal` takes `mean` and `sd`, `lognormal` `median` and `sd`, `inverse_gamma` the rest."""
    mean: float | None = None
    """The mean of a normal."""
    median: PositiveFloat | None = None
    """The median of a lognormal."""
    sd: PositiveFloat | None = None
    """The standard deviation of a normal, or of a lognormal's logarithm."""
    shape: float | None = Field(None, gt=-1)
    """The shape of the gamma distribution of the reciprocal. At 0 or below it is improper."""
    rate: PositiveFloat | None = None
    """The rate of the gamma distribution of the reciprocal."""

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed = _PRIOR_KEYS[self.distribution]
        if self.model_dump(exclude_none=True).keys() != {"distribution", *needed}:
            keys = " and ".join(f"'{key}'" for key in sorted(needed))
            raise ValueError(f"the distribution '{self.distribution}' takes {keys}")
        return self


class Landmark(Section):
    """A named place."""

    name: str
    """Its label."""
    at: list[float] = Field(min_length=1, max_length=2)
    """Its coordinates."""


class Transect(Section):
    """The line along which interaction functions are shown."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    start: Landmark = Field(alias="from")
    """Where the effect is."""
    toward: Landmark
    """A place in the direction of positive lags."""


class SimulatedSites(Section):
    """Sites simulated from one of the study's models, with zero means."""

    model: str
    """The name of a model in which every parameter is fixed."""
    grid: GridSettings
    """The places."""
    measured: dict[str, dict[str, tuple[float, float]]] = {}
    """Keeps a variable's measurements within limits on the coordinates: `{y1: {x: [0, 1]}}`."""
