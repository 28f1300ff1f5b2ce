"""A normal prior on the slopes, whose spread the plots choose.

A log link that is fitted to few positive plots explodes at cells unlike them. The prior is
Zellner's: it bounds how much the slopes together move the linear predictor over *all* the plots,
so it holds hardest in the directions that the positive plots do not span. It is the same for any
coding of the same model, and spares the intercept, the levels of factors and the catchability.
"""

import numpy as np

from krigeflow.formulas.penalties import Penalty
from krigeflow.totals.margins.sample import Sample

# The prior standard deviation of the slopes' part of the logit, and that of the log amounts as a
# share of their own spread. Both are known to within a factor of e or so.
_LOGIT_SPREAD, _SHARE_OF_SPREAD = 1.0, 0.35


def slopes_of(sample: Sample) -> list[Penalty]:
    """For each of the two formulas that has slopes."""
    matrices = sample.observed.terms.zero, sample.terms.positive
    expected = _LOGIT_SPREAD, _SHARE_OF_SPREAD * float(np.log(sample.densities).std())
    found, first = [], 0
    for matrix, own, free, spread in zip(
        matrices, sample.slopes, sample.free, expected, strict=True
    ):
        if own.any():
            slopes, levels = matrix[:, own], matrix[:, free & ~own]
            within = slopes - levels @ np.linalg.lstsq(levels, slopes)[0]
            gram = within.T @ within / len(within) * own.sum()
            found.append(Penalty("slopes", first + np.flatnonzero(own), gram, spread, True))
        first += matrix.shape[1]
    return found
