"""What a plan for the next survey has to say."""

from collections.abc import Iterator

import pandas as pd

from krigeflow.problems import Flag

NEXT_YEAR = (
    "Measure these plots, and keep their column 'design_weight'. The next study finds it, and "
    "analyses them as planned. Without that column, its total would be too high."
)
ASSUMED = (
    "The expected errors are those of the design's own estimator, on populations drawn from this "
    "fit. They assume that the stock stays where it is."
)
_MOST_RESPONSES = 5


def headline(precision: pd.DataFrame, plots: int, cv: float | None) -> Iterator[str]:
    """The chosen sample's expected error, and the plots that a target needs."""
    by_response = precision.groupby("response", sort=False)
    for response, rows in list(by_response)[:_MOST_RESPONSES]:
        errors = rows[rows["plots"] == plots].set_index("design")["cv"]
        yield (
            f"{plots:,} planned plots should give the total of '{response}' an error of "
            f"{errors['planned']:.1%}. Random ones would give {errors['random']:.1%}, and "
            f"stratified ones {errors['stratified']:.1%}."
        )
        if cv is not None and len(needed := rows[rows["needed"]]):
            pairs = zip(needed["plots"], needed["design"], strict=True)
            counts = ", ".join(f"{count:,} {design}" for count, design in pairs)
            yield f"The plots needed for {100 * cv:g}%: {counts}."


def doubts(precision: pd.DataFrame, plots: int, cv: float | None) -> Iterator[Flag]:
    """A flag if the chosen sample is not expected to reach the target."""
    own = precision[(precision["design"] == "planned") & (precision["plots"] == plots)]
    if cv is not None and len(short := own[own["cv"] > cv]):
        names = ", ".join(f"'{name}'" for name in short["response"])
        message = (
            f"{plots:,} plots are not expected to reach an error of {100 * cv:g}% for {names}. "
            "List a larger number under 'plots', skip fewer cells, or accept a larger 'cv'."
        )
        yield Flag("target_not_reached", message)
