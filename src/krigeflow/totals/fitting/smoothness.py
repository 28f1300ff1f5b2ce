"""Choose the spreads of smooths and random levels with the dependence allowed for.

Plots that are taken as independent overstate the evidence, so a smooth would follow the field's
own bumps. Fits therefore alternate with choices from the copula's likelihood, until those settle.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import invert, maximise
from krigeflow.totals.fitting.estimation import Estimate
from krigeflow.totals.fitting.likelihood import CopulaLikelihood
from krigeflow.totals.margins import MarginFit

Method = Callable[[CopulaLikelihood, MarginFit, Array | None], Estimate]

# In log-likelihood units: the spreads are then within a third of a standard error of their best.
_SETTLED, _MOST_REFITS = 0.05, 8


def estimate_with_spreads(
    method: Method, likelihood: CopulaLikelihood, first: MarginFit
) -> tuple[CopulaLikelihood, MarginFit, Estimate]:
    """The ``method``'s estimate, with the likelihood and the first stage under the last spreads."""
    estimate = method(likelihood, first, None)
    if not first.margins.spreads:
        return likelihood, first, estimate
    for refits in range(_MOST_REFITS + 1):
        margins, at = first.margins, likelihood.given_dependence(estimate.x)
        coefficients, information = estimate.x[likelihood.of_margins], at.information()
        # A fit in two stages is not at the top of this likelihood.
        top = coefficients + invert(information, margins.in_regression) @ at.gradient
        better, start, gain = margins.respread(top, information)
        if gain < _SETTLED or refits == _MOST_REFITS:
            break
        alone = maximise(better.log_likelihood, first.coefficients, better.box)
        first, likelihood = (
            replace(first, margins=better, coefficients=alone.x),
            likelihood.of(better),
        )
        estimate = method(likelihood, first, np.append(start, estimate.x[likelihood.of_dependence]))
    lost, blocks = (
        margins.shrunk_away(coefficients, information),
        margins.block_summary(information),
    )
    return likelihood, replace(first, shrunk_away=lost, blocks=blocks), estimate
