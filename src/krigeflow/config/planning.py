"""The keys of a plan for the next survey."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from krigeflow.config.base import Section


class PlanSettings(Section):
    """How many plots the next survey needs, and where they go. It serves all the responses."""

    plots: Annotated[
        list[Annotated[int, Field(ge=2)]],
        BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    ] = []
    """The numbers of plots to compare. The sample has the smallest that reaches `cv`, or else the
    largest. Left out, it has as many as `cv` needs, or else as the last survey had."""
    cv: float | None = Field(None, gt=0, lt=1)
    """The error to reach, as a share of the region's total."""
    least_in_zone: int = Field(0, ge=0)
    """The fewest plots in each of the cells' `zones`."""
    permanent: bool | str = False
    """The plots to keep: a column of yes and no in the cells or the plots, or `true` for all the
    plots. A plot keeps its nearest cell."""
    skip: str | None = None
    """A column of yes and no that marks the cells which cannot be visited."""
