"""The settings of a model of totals, each with the stage that first needs it.

No numerical library is imported, so that the config can embed them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from krigeflow.problems import InputError
from krigeflow.support.keys import key
from krigeflow.survey.settings import Measured, SurveySettings


@dataclass(frozen=True, kw_only=True)
class MarginSettings(Measured):
    """The distribution of one plot's amount."""

    zero: str | None = key(
        "1",
        """The formula for the logit of the probability of a zero. `none` leaves the zeros to a
        count's own distribution.""",
        coerce_numbers_to_str=True,
    )
    positive: str = key("1", "The formula for the positive amounts.", coerce_numbers_to_str=True)
    catchability: str | None = key(
        None,
        """Terms of both formulas that belong to the measuring and not to the stock, as in
        `gear + (1 | vessel)`. Cells need not have their columns. Totals are for a factor's first
        level, a number's mean and no random effect.""",
        coerce_numbers_to_str=True,
    )
    reference: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For numbers in ``catchability``, the means that several responses share."""
    margin: str = key(
        "auto",
        """The family of the positive amounts. `auto` is the generalised gamma, or for small counts
        the negative binomial if that fits better. The `plain` estimator chooses by AIC.
        `presence` is for values of 0 and 1, whose total is the area occupied.""",
    )
    upper_limit: float | None = key(
        None, "The most that can be measured, such as 100 for a cover in percent.", gt=0
    )
    estimator: Literal["calibrated", "plain"] | None = key(
        None,
        """`calibrated` shrinks the slopes, and ties the predictions to the plots. `plain` does
        neither. The default is `calibrated`, except with the talk's `likelihood: jittered`.""",
    )
    likelihood: Literal["censored", "jittered"] = key(
        "censored",
        """`censored` treats a zero exactly. `jittered` spreads the zeros at random, as the talk
        does, which weakens the dependence.""",
    )
    standardise: bool = key(
        True,
        """Scales each numeric covariate by the plots' standard deviation, and centres it where the
        model stays the same. It spares one that a formula puts inside a function.""",
    )

    def __post_init__(self) -> None:
        if str(self.estimator) == "design":
            raise InputError("The design's estimator has no model: call krigeflow.design_totals.")
        super().__post_init__()
        if self.zero == "none":
            object.__setattr__(self, "zero", None)
        if self.presence_only and not (self.calibrated and self.likelihood == "censored"):
            raise InputError("'presence_only' needs the default 'estimator' and 'likelihood'.")
        if self.margin == "presence" and (
            self.zero is None or self.positive != "1" or self.effort or self.upper_limit
        ):
            raise InputError(
                "'margin: presence' has no amounts, and so no 'positive', 'effort' or "
                "'upper_limit'. Put its terms under 'zero', and log(effort) under 'catchability'."
            )
        if self.upper_limit is not None:
            if not (isinstance(self.upper_limit, Real) and self.upper_limit > 0):
                raise InputError(f"'upper_limit' is {self.upper_limit!r}, but must be above zero.")
            if self.effort is not None:
                raise InputError(
                    "'upper_limit' and 'effort' do not go together: a limit suits equal plots."
                )

    @property
    def calibrated(self) -> bool:
        """Whether the estimator is the calibrated one."""
        return is_calibrated(self.estimator, self.likelihood)


def is_calibrated(estimator: str | None, likelihood: str) -> bool:
    """It is the default, except with the jittered likelihood."""
    return estimator == "calibrated" or not (estimator or likelihood == "jittered")


@dataclass(frozen=True, kw_only=True)
class CopulaSettings(MarginSettings, SurveySettings):
    """The rest of the model, but for its kernel and its solver."""

    method: Literal["joint", "two_stage"] = key(
        "joint",
        """`joint` fits everything at once; `two_stage` fits the margins, then the dependence. The
        calibrated estimator turns to that, with a note, if the joint fit inflates the margins.""",
    )
    ceiling: float | None = key(
        2.0,
        """No cell's typical positive amount exceeds this multiple of the largest measured amount.
        `null` lets the regression extrapolate freely.""",
        ge=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ceiling is not None and not self.ceiling >= 1:
            raise InputError(f"'ceiling' is {self.ceiling}, but must be at least 1.")
