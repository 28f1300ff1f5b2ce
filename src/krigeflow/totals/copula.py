"""The model that a user sets up, and the fit that it gives."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.problems import Flag, InputError, Note
from krigeflow.saving import typed_tables
from krigeflow.support import columns, limits, streams
from krigeflow.survey import slips
from krigeflow.totals.fitting import estimation
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.fitting.smoothness import estimate_with_spreads
from krigeflow.totals.margins import MarginFit
from krigeflow.totals.predicting.forecast import Forecast
from krigeflow.totals.results import Results

# A sound joint fit does not multiply the margins' mean by this much.
_MAX_INFLATION = 2.0


@dataclass(frozen=True, kw_only=True)
class CopulaModel(Settings):
    """Zero-inflated amounts whose normal scores form a Gaussian field.

    The scores of two plots have correlation ``spatial_share`` × ``kernel`` (the talk's α_N and
    α_R); ``kernel=None`` makes the plots independent.

    Attributes:
        response: The column of amounts, or a list of columns. With a list, a gap means that the
            response was not measured on that plot.
        graph: Edges ``(cause, effect)`` between the responses' scores.
        by_response: For some of the responses, their own ``zero``, ``positive``, ``margin``,
            ``upper_limit`` or ``catchability``, as in ``{"dear": {"positive": "1"}}``.
        zero: The formula for the logit of the probability of a zero. ``None`` leaves the zeros
            to a count's own distribution.
        positive: The formula for the positive amounts.
        catchability: Terms of both formulas that belong to the measuring, as in
            ``"gear + (1 | vessel)"``. Cells need not have their columns: predictions are for a
            factor's first level, a number's mean and no random effect.
        margin: Their family; ``"auto"`` is the generalised gamma, or for small counts the
            negative binomial if that fits better. The plain estimator chooses by AIC.
        effort: A column of areas or efforts, to which a plot's mean is in proportion.
            Predictions are then for one unit of effort.
        standardise: Centre and scale numeric covariates by the plots' own means and scales.
        likelihood: ``"censored"`` treats a zero exactly; ``"jittered"`` spreads the zeros at
            random, which weakens the dependence.
        method: ``"joint"`` fits everything at once; ``"two_stage"`` fits the margins first.
            The calibrated estimator turns to that if the joint fit inflates the margins.
        ceiling: No cell's typical positive amount exceeds this multiple of the largest measured
            one. Without it, a log link explodes at cells unlike any plot with a positive amount.
        estimator: ``"calibrated"`` shrinks the slopes and ties the predictions to the plots.
            ``"plain"`` does neither, and is the default with the talk's jittered likelihood.
        design: ``{"strata": column}`` or ``{"weights": column}``, where plots do not count alike.
        upper_limit: The most that can be measured, such as 100% cover.
        groups: A column of vessels, observers or clusters. Plots of one label share an effect.
        time: A column of numbers or dates. Each time has its own level.
        over_time: How a second, changing field is tied between times: ``"independent"`` or
            ``"ar1"``. ``"none"`` leaves it out.
    """

    def fit(
        self,
        plots: pd.DataFrame,
        *,
        rng: np.random.Generator | None = None,
        margins: MarginFit | None = None,
    ) -> "CopulaFit | Any":
        """Maximise the likelihood. Only the jittered one is random, and needs ``rng``.

        ``margins`` is the first stage, where it has been fitted already. A list of responses gives
        a :class:`~krigeflow.JointFit`.
        """
        if not isinstance(self.response, str):
            # Looked up on demand: that fit is made of these, and not the other way round.
            return import_module("krigeflow").JointFit.of(self, plots, rng)
        columns.require(plots, [self.response, *self.covariates, *(self.design or {}).values()])
        columns.require(plots, filter(None, [self.groups, *self.catchability_columns]))
        limits.require_at_most(len(plots), limits.MAX_SITES, "plots", "Split the region.")
        jitter = None
        if self.likelihood == "jittered" and (self.kernel or self.groups):
            if rng is None:
                raise InputError("The jittered likelihood is random: pass a generator as 'rng'.")
            jitter = streams.generator(rng).uniform(size=len(plots))
        used = [*self.covariates, *self.catchability_columns]
        doubts = slips.check_sites(plots, self.coordinates, [self.response], used)
        if margins is None:
            plots = formulas.unmarked(plots)
            margins = self.margin_model.fit(plots)
        likelihood = self.likelihood_of(plots, margins, jitter)
        model = self
        if likelihood is None:
            estimate = estimation.estimate_independent(margins)
        else:
            if self.method == "joint":
                likelihood, margins, estimate = estimate_with_spreads(
                    estimation.estimate_joint, likelihood, margins
                )
                if self.calibrated and (note := inflation(margins, estimate)):
                    model, doubts = replace(self, method="two_stage"), (*doubts, note)
            if model.method == "two_stage":
                likelihood, margins, estimate = estimate_with_spreads(
                    estimation.estimate_two_stage, likelihood, margins
                )
        found = estimate.flags
        if not self.calibrated:
            # With nothing to correct the model, any strain in its fit may bear on the total.
            found = tuple(Flag(**vars(flag)) for flag in found)
        estimate = replace(estimate, flags=(*doubts, *found))
        return CopulaFit(model, plots.copy(), margins, estimate, likelihood)


def inflation(start: MarginFit, joint: estimation.Estimate) -> Note | None:
    """Why a ``joint`` fit is unsafe, if its margins' mean is far above that of the first stage.

    A field that is low at every plot then hides the excess. But cells in the gaps between the
    plots return to that mean, and calibration at the plots cannot see it.
    """
    ones = np.ones(len(start.margins.sample.y))
    alone, together = (
        Forecast(start.margins.hurdle(x), 0 * ones, ones).moments()[0].sum()
        for x in (start.coefficients, joint.x[: len(start.coefficients)])
    )
    if together <= _MAX_INFLATION * alone:
        return None
    return Note(
        "two_stage",
        f"A joint fit would expect {together / alone:.1f} times as much away from the plots as at "
        "them. So the margins were fitted first, and then the dependence.",
    )


class CopulaFit(Results):
    """A fitted :class:`CopulaModel`. ``margins`` is its first stage, with the tables of R."""

    model: CopulaModel

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return cls.restored(stored, typed_tables.unpack(stored["plots"]))

    @classmethod
    def restored(cls, stored: dict[str, Any], plots: pd.DataFrame) -> Self:
        """The same, where the plots are stored elsewhere."""
        model = CopulaModel.from_dict(stored["model"])
        margins = model.margin_model.restore(plots, stored["margins"])
        jitter = None if stored["jitter"] is None else np.array(stored["jitter"])
        likelihood = model.likelihood_of(plots, margins, jitter)
        estimate = estimation.Estimate.from_dict(stored, (likelihood or margins.margins).box)
        return cls(model, plots, margins, estimate, likelihood)
