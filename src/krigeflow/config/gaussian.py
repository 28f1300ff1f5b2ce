"""The keys that studies under `kriging` and `causal` have in common."""

from typing import Literal, Self

from pydantic import Field, model_validator

from krigeflow.config.base import Section
from krigeflow.config.sources import DataFile, StudyData, Targets, map_suffix


class Blocks(Section):
    """Block kriging: the mean and the total of a region and of its zones."""

    cells: Targets | None = None
    """The cells that make up the region, with their `zones` and `weight`. By default `predict`."""
    count_sites: bool = False
    """`true` gives the finite-population total: the sites are units too, and their values are
    added to those predicted for the cells, which must then be the unmeasured units only."""
    truth: Targets | None = None
    """The whole region with its true values, where they are known, to set beside the estimates."""


class GaussianStudy(StudyData):
    """Gaussian fields that are measured at sites."""

    sites: DataFile | None
    """The table of measured sites."""
    time: str | None = None
    """A column of years, other numbers or dates. Each time gets its own level, unless the formula
    of the mean uses the column."""
    times: list[int | float | str] | None = Field(None, min_length=1)
    """The times to predict, surveyed or not. Targets without the `time` column stand for each.
    By default the sites' times."""
    station: str | None = None
    """A column that names the stations. By default, rows at the same coordinates are one. A station
    that is measured again has its own effect, and cross-validation leaves it out whole."""
    plug_in: bool = False
    """`true` takes an estimated covariance as known, as the textbooks do. By default the errors of
    predictions allow for its own."""
    predict: Targets | None = None
    """Where to predict. With `zones` or a `weight`, the targets are also added up as `blocks`."""
    blocks: Blocks | None = None
    """Block totals and means. `{}` adds up the targets in `predict`."""
    quantity: Literal["field", "observation"] = "field"
    """The field without noise, or a new observation, which adds the nugget. A causal study's
    predictions have both, so there it is for blocks and simulations."""
    folds: int | None = Field(None, ge=2)
    """Cross-validates by so many random folds of stations. By default each is left out alone."""
    level: float = Field(0.95, gt=0, lt=1)
    """The coverage of every interval."""
    degrees: bool = False
    """`true`: the coordinates have no CRS, but maps should show them as longitude and latitude."""

    @model_validator(mode="after")
    def _has_its_targets(self) -> Self:
        if self.times and self.time is None:
            raise ValueError("'times' needs 'time': name the sites' column of times")
        if self.predict is None and self.blocks is not None and self.blocks.cells is None:
            raise ValueError("'blocks' needs its own 'cells', or else 'predict'")
        return self

    @property
    def targets(self) -> dict[str, Targets]:
        """Each set of targets that the study has, by its role."""
        blocks, cells = self.blocks or Blocks(), None
        if self.blocks or (self.predict and (self.predict.zones or self.predict.weight != 1)):
            cells = blocks.cells or self.predict
        roles = {"targets": self.predict, "cells": cells, "truth": blocks.truth}
        return {role: each for role, each in roles.items() if each}

    @property
    def needs_every_column(self) -> bool:
        """Whether targets take columns from the sites, or are their rows."""
        among = any(each.among_sites or each.interpolate for each in self.targets.values())
        return among or bool(self.blocks and self.blocks.count_sites)

    @property
    def map_extensions(self) -> list[str]:
        """The extension of the map file, if the study writes one."""
        suffix = map_suffix(self.sites or DataFile(file=""), self.predict, self)
        return [suffix.removeprefix(".")] if suffix else []
