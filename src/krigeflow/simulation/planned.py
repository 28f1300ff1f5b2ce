"""Plots that follow a plan, which is made from a pilot survey of the same population."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.simulation.sampling import WEIGHT, Draw
from krigeflow.support.arrays import Array
from krigeflow.totals.copula import CopulaModel
from krigeflow.totals.planning import Planner


@dataclass(frozen=True)
class AfterPilot:
    """The ``model`` is fitted to ``pilot`` random plots, which the methods never see."""

    model: CopulaModel
    pilot: int

    def planner(self, units: pd.DataFrame, rng: np.random.Generator) -> Planner:
        """From a new pilot survey."""
        if self.pilot > len(units):
            raise InputError(
                f"'pilot' is {self.pilot:,}, but the population has only {len(units):,} units."
            )
        fit = self.model.fit(
            units.iloc[np.sort(rng.permutation(len(units))[: self.pilot])], rng=rng
        )
        return fit.planner(units.drop(columns=self.model.response), rng=rng)

    def draw(self, units: pd.DataFrame, xy: Array, plots: int, rng: np.random.Generator) -> Draw:
        chosen, of_chosen = self.planner(units, rng).frame.draw(plots, rng)
        weights = np.full(len(units), np.nan)
        weights[chosen] = of_chosen
        others = rng.permutation(np.flatnonzero(np.isnan(weights)))
        return np.concatenate([chosen, others]), {WEIGHT: weights}
