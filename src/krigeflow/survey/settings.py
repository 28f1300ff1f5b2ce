"""What a survey measured, and how its plots were chosen. No numerical library is imported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from krigeflow.problems import InputError, suggest
from krigeflow.support.keys import key, require_choices
from krigeflow.survey import relations

DESIGN_WEIGHT = "design_weight"
"""The column in which a plan leaves its plots' weights."""


@dataclass(frozen=True, kw_only=True)
class Design:
    """How the plots were chosen. Without any key, they are a simple random sample."""

    strata: str | None = key(
        None, "A column of the plots and the cells, in each of whose labels a sample was drawn."
    )
    within: str | None = key(
        None,
        """With `strata`: a column of estimation units, such as counties. The strata are then
        post-strata within each, and the design's variance is Bechtold and Patterson's.""",
    )
    areas: str | None = None
    """A column of the plots with their stratum's area, where the cells do not have the strata."""
    weights: str | None = key(
        None,
        """A column of the plots: 1 ÷ each one's chance of being chosen, or any multiple of that.
        By default a plan's `design_weight`, if the plots have it.""",
    )
    spread: bool | None = key(
        None,
        """`true` for a systematic or a planned sample, whose variance comes from each plot's
        difference from its neighbours. By default `true` for a plan's plots alone.""",
    )
    effort: Literal["own", "pooled"] | None = key(
        None,
        """`own` takes the mean of each plot's amount ÷ effort. `pooled` takes Σ amount ÷ Σ effort,
        which suits whole transects. By default `own`, but `pooled` with `count_plots`.""",
    )

    def __post_init__(self) -> None:
        require_choices(self)
        for name in ("within", "areas"):
            if getattr(self, name) is not None and self.strata is None:
                raise InputError(f"'{name}' needs 'strata': name the plots' column of strata.")

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
        """From the keys that a user gave."""
        given, known = {} if given is None else given, [each.name for each in fields(cls)]
        if not isinstance(given, Mapping):
            raise InputError(f"'design' is {given!r}, but must be like {{'strata': column}}.")
        for name, value in given.items():
            if name not in known:
                raise InputError(f"'design' has no key '{name}'. {suggest(str(name), known)}")
            if not isinstance(value, (bool if name == "spread" else str) | None):
                wanted = "True or False" if name == "spread" else "a name, as text"
                raise InputError(f"In 'design', '{name}' must be {wanted}.")
        return cls(**given)

    def pools(self, *, counted: bool) -> bool:
        """Whether efforts are pooled, where the plots are ``counted`` as units or are not."""
        return self.effort == "pooled" or (self.effort is None and counted)

    @property
    def labels(self) -> list[str]:
        """The columns that name a plot's stratum."""
        return [name for name in (self.strata, self.within) if name]

    @property
    def of_cells(self) -> list[str]:
        """Those that the cells need too."""
        return [] if self.areas else self.labels


@dataclass(frozen=True, kw_only=True)
class Measured:
    """What was measured on each plot."""

    response: str | Any
    """The column of amounts, or a list of columns. A gap means "not measured there"."""
    effort: str | None = key(
        None,
        """A column of plot areas or efforts: a plot's mean is in proportion to it. Cells are then
        predicted for one unit of effort, so give their own area or effort as `weight`.""",
    )
    time: str | None = key(
        None,
        """A column of years, other numbers or dates. Each time gets its own level and its own
        total.""",
    )
    presence_only: str | None = key(
        None,
        """A condition such as `gear == "camera"`. On those plots a positive value says only that
        something was there. They inform a model's zeros and its field, but not the design.""",
    )

    def __post_init__(self) -> None:
        require_choices(self)
        responses = relations.checked_responses(self.response)
        if not isinstance(self.response, str):
            object.__setattr__(self, "response", tuple(responses))

    @property
    def responses(self) -> list[str]:
        """One or several."""
        return [self.response] if isinstance(self.response, str) else list(self.response)

    @property
    def presence_columns(self) -> list[str]:
        """The columns that ``presence_only`` reads."""
        if self.presence_only is None:
            return []
        from krigeflow.formulas import columns_of

        return list(columns_of(self.presence_only))


@dataclass(frozen=True, kw_only=True)
class SurveySettings(Measured):
    """All that the design's own estimator needs to know of the plots."""

    design: Mapping[str, Any] | None = field(default=None, hash=False)
    """The keys of :class:`Design`."""
    groups: str | None = key(
        None,
        """A column of clusters, such as transects, or of vessels or observers. The plots of one
        share an effect in a model, and are one unit of the design. Cells need not have it.""",
    )
    station: str | None = key(
        None,
        """A column that names each plot, and is the same when the plot is measured again. By
        default, plots at the same coordinates are one station.""",
    )
    blanks: Literal["gap", "zero"] | None = None
    """What an empty response means: that it was not measured, or that nothing was found."""
    numbers: Sequence[str] = ()
    """Columns whose values stand as they are, although they look like codes, sums or copies."""

    def __post_init__(self) -> None:
        super().__post_init__()
        Design.of(self.design)
        numbers = [self.numbers] if isinstance(self.numbers, str) else self.numbers
        object.__setattr__(self, "numbers", tuple(numbers))
        object.__setattr__(self, "design", dict(self.design or {}))

    @property
    def clusters(self) -> str | None:
        """The column whose plots were chosen together."""
        return self.groups
