"""The likelihood of independent plots, with its penalties."""

from dataclasses import dataclass, field, replace

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation, invert, maximise
from krigeflow.totals.margins import shrinkage
from krigeflow.totals.margins.families import Family
from krigeflow.totals.margins.hurdle import Expansion, Hurdle, Terms
from krigeflow.totals.margins.sample import Sample
from krigeflow.totals.margins.separation import firth_penalty


@dataclass(frozen=True)
class Margins:
    """A family on a sample: the likelihood of independent plots, in the coefficients."""

    sample: Sample
    family: Family
    separated: bool
    prior: Array | None = field(default=None, compare=False)

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return [
            *(f"zero:{name}" for name in self.sample.zero_names),
            *(f"positive:{name}" for name in self.sample.positive_names),
            *self.family.shape_names,
        ]

    @property
    def box(self) -> Box:
        """The regression coefficients are free, and the family bounds its shape."""
        free = np.full(len(self.names) - len(self.family.shape_names), np.inf)
        return Box(-free, free, free) + self.family.box

    def hurdle(self, coefficients: Array, terms: Terms | None = None) -> Hurdle:
        """The distributions at the plots, or at the rows of ``terms``."""
        return (terms or self.sample.terms).hurdle(self.family, coefficients)

    def capped_hurdle(self, coefficients: Array, terms: Terms, ceiling: float | None) -> Hurdle:
        """The same at other rows, with typical amounts at most ``ceiling`` × the largest measured.

        Only extrapolation is held back. Where a joint fit has raised the plots' own locations
        above that, for the field to bring down again, the rows may go as high as those.
        """
        hurdle, sample = self.hurdle(coefficients, terms), self.sample
        if ceiling is None:
            return hurdle
        highest = max(
            self.family.location_of(ceiling * sample.densities.max(), hurdle.shape),
            self.hurdle(coefficients).location[~sample.is_zero].max(),
        )
        return replace(hurdle, location=np.minimum(hurdle.location, highest))

    def penalty(self, coefficients: Array) -> Evaluation:
        """The ``prior`` on the slopes, and Firth's penalty where the zeros are separated."""
        prior = np.zeros((len(coefficients),) * 2) if self.prior is None else self.prior
        pull = prior @ coefficients
        value = -float(coefficients @ pull) / 2
        if not self.separated:
            return Evaluation(value, -pull, lambda: prior)
        firth = firth_penalty(self.sample.terms.zero, coefficients)
        return Evaluation(
            value + firth.value, firth.gradient - pull, lambda: prior + firth.information()
        )

    def shrunk(self, start: Array) -> tuple["Margins", Array]:
        """These margins with the prior that suits the plots, and their coefficients."""
        slopes = shrinkage.slopes_of(self.sample)
        spreads, margins, x = [each.expected for each in slopes], self, start
        regression = np.arange(len(x)) < len(x) - len(self.family.shape_names)
        for _ in range(3 if slopes else 0):
            margins = replace(self, prior=shrinkage.prior_precision(slopes, spreads, len(x)))
            top = maximise(margins.log_likelihood, x, self.box)
            x, covariance = top.x, invert(top.information, regression)
            spreads = [
                s.best_spread(t, x, covariance) for s, t in zip(slopes, spreads, strict=True)
            ]
        return margins, x

    def shrunk_away(self, coefficients: Array) -> float:
        """The degrees of freedom that the prior P takes away: tr (I + P)⁻¹P."""
        if self.prior is None:
            return 0.0
        information = self.log_likelihood(coefficients).information()
        return float(np.sum(invert(information, ~self.box.touched(coefficients)) * self.prior))

    def log_likelihood(self, coefficients: Array, weights: Array | None = None) -> Evaluation:
        """The weighted sum of the plots' log densities, with the penalty."""
        y, penalty = self.sample.y, self.penalty(coefficients)
        w = np.ones(len(y)) if weights is None else weights
        with np.errstate(all="ignore"):
            density = Expansion(
                lambda each: each.log_density(y), self.hurdle(coefficients), self.sample.terms
            )
            value, gradient = w @ density.value, w @ density.jacobian
        return Evaluation(
            float(value) + penalty.value if np.isfinite(gradient).all() else -np.inf,
            gradient + penalty.gradient,
            lambda: penalty.information() - density.hessian(w),
        )
