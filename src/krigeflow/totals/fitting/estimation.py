"""Maximise the copula likelihood, and judge how far the estimates can be trusted."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from krigeflow.field.doubts import at_bound, not_converged
from krigeflow.problems import Flag, Note
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation, Maximum, invert, is_positive_definite
from krigeflow.totals.fitting.dependence import Dependence
from krigeflow.totals.fitting.likelihood import CopulaLikelihood
from krigeflow.totals.fitting.sandwich import score_variance, two_stage_covariance
from krigeflow.totals.fitting.search import climb, joint_start
from krigeflow.totals.margins import MarginFit
from krigeflow.totals.margins.families import Family
from krigeflow.totals.margins.likelihood import Margins

# A parameter is not identified if its standard error is above these: the whole unit interval for
# the share, and a factor of about 150 either way for a kernel's parameter.
MAX_SHARE_SE, MAX_KERNEL_SE = 0.5, 2.5
# The intercepts absorb a field's own average, so a sound fit leaves far less than this.
_MAX_SHIFT = 1.0
# Beyond this product of its power and its sigma, a Box-Cox margin no longer depends on its sigma.
_MOSTLY_CUT = 8.0
_ONLY_A_TAIL = (
    "The Box-Cox margin keeps only the far tail of its normal, so its 'sigma' and its coefficients "
    "mean nothing apart. 'margin: generalised_gamma' has the same shapes without that fault."
)


@dataclass(frozen=True)
class Estimate:
    """Parameters on the working scale. One that is held in the draws has a covariance of zero."""

    x: Array
    covariance: Array
    box: Box
    log_likelihood: float
    flags: tuple[Flag, ...]

    def to_dict(self) -> dict[str, Any]:
        """All but the bounds, as JSON values."""
        return {
            "estimate": self.x.tolist(),
            "covariance": self.covariance.tolist(),
            "log_likelihood": self.log_likelihood,
            "flags": [vars(flag) for flag in self.flags if not isinstance(flag, Note)],
            "notes": [vars(note) for note in self.flags if isinstance(note, Note)],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any], box: Box) -> Self:
        """The inverse of :meth:`to_dict`."""
        flags = [Flag(**flag) for flag in stored["flags"]]
        flags += [Note(**note) for note in stored["notes"]]
        x, covariance = np.array(stored["estimate"]), np.array(stored["covariance"])
        return cls(x, covariance, box, stored["log_likelihood"], tuple(flags))


def estimate_independent(start: MarginFit) -> Estimate:
    """The margins alone."""
    margins, x = start.margins, start.coefficients
    at = margins.log_likelihood(x)
    covariance, flags = _margin_covariance(margins, x, at.information())
    return Estimate(x, covariance, margins.box, at.value - margins.penalty(x).value, tuple(flags))


def estimate_joint(
    likelihood: CopulaLikelihood, start: MarginFit, near: Array | None = None
) -> Estimate:
    """All parameters at once, with the inverse of the observed information.

    The search begins at the parameters ``near``, if they are given.
    """
    margins, box = likelihood.margins, likelihood.box
    near = joint_start(likelihood, start.coefficients) if near is None else near
    top = climb(likelihood, likelihood, near, box)
    coefficients = top.x[likelihood.of_margins]
    covariance, flags = _identified_covariance(top, box, margins, likelihood.dependence)
    if abs(shift := likelihood.mean_scores(coefficients).mean()) > _MAX_SHIFT:
        message = (
            f"The joint fit has moved the margins far from the plots, whose normal scores average "
            f"{shift:.1f} and not 0. The field is reshaping a margin that does not fit. Distrust "
            "the coefficients and cells far from any plot, and compare with 'method: two_stage'."
        )
        flags.append(Flag("margins_shifted", message))
    value = top.value - margins.penalty(coefficients).value - likelihood.log_prior(top.x)
    return Estimate(top.x, covariance, box, value, tuple(flags))


def estimate_two_stage(
    likelihood: CopulaLikelihood, start: MarginFit, near: Array | None = None
) -> Estimate:
    """The dependence with the margins held at ``start``, and a sandwich covariance."""
    margins, coefficients, dependence = (
        likelihood.margins,
        start.coefficients,
        likelihood.dependence,
    )
    own, other = likelihood.of_dependence, likelihood.of_margins

    # The search ends with the information at the top, whose other columns the sandwich needs.
    informations: list[Array] = []

    def given_margins(x: Array) -> Evaluation:
        at = likelihood(np.concatenate([coefficients, x]))

        def information() -> Array:
            informations.append(at.information())
            return informations[-1][own, own]

        return Evaluation(at.value, at.gradient[own], information)

    first = likelihood.start(coefficients) if near is None else near[own]
    top = climb(given_margins, likelihood, first, dependence.box)
    x = np.concatenate([coefficients, top.x])
    of_dependence, flags = _identified_covariance(top, dependence.box, None, dependence)
    bread, margin_flags = _margin_covariance(
        margins, coefficients, margins.log_likelihood(coefficients).information()
    )
    # Smooths and random levels are themselves random, so their priors add to the error.
    meat = margins.block_precision + score_variance(
        margins, coefficients, likelihood.covariance(top.x), likelihood.solver.sites
    )
    covariance = two_stage_covariance(
        bread @ meat @ bread, of_dependence, informations[-1][own, other]
    )
    value = top.value - margins.penalty(coefficients).value - likelihood.log_prior(x)
    return Estimate(x, covariance, likelihood.box, value, (*margin_flags, *flags))


def _margin_covariance(margins: Margins, x: Array, information: Array) -> tuple[Array, list[Flag]]:
    top = Maximum(x, np.nan, information, converged=True)
    return _identified_covariance(top, margins.box, margins, None)


def _identified_covariance(
    top: Maximum, box: Box, margins: Margins | None, dependence: Dependence | None
) -> tuple[Array, list[Flag]]:
    """Invert the information over the parameters that it identifies, and flag the others.

    Those of the ``dependence`` come last. A parameter on a bound is held, except a share: its
    information stays finite at both ends, so that its draws can leave them.
    """
    names = [name for part in (margins, dependence) if part for name in part.names]
    family = margins.family if margins else Family
    on_bound, limits = box.touched(top.x), np.full(len(names), np.inf)
    free, idle = ~on_bound, np.zeros(len(names), dtype=bool)
    own = np.arange(len(names) - len(dependence.names if dependence else ()), len(names))
    if dependence is not None:
        # A term without a share has no range to speak of.
        idle[own] = ~dependence.is_share & (top.x[own[dependence.owners]] < 1e-6)
        free[own] = (free[own] | dependence.is_share) & ~idle[own]
        limits[own] = np.where(dependence.is_share, MAX_SHARE_SE, MAX_KERNEL_SE)
    flags = [
        _bound_flag(names[k], family, upper=box.upper[k] - top.x[k] < top.x[k] - box.lower[k])
        for k in np.flatnonzero(on_bound & ~idle)
    ]
    if margins and family.cut_normal:
        sigma, power = len(margins.names) - 2, len(margins.names) - 1
        if top.x[power] * np.exp(top.x[sigma]) > _MOSTLY_CUT:
            free[sigma] = False
            flags.append(Note("at_bound", _ONLY_A_TAIL))
    if not top.converged:
        flags.insert(0, not_converged("Try fewer terms, or 'method: two_stage'."))

    def sound() -> bool:
        if not is_positive_definite(top.information[np.ix_(free, free)]):
            return False
        return bool(np.all(np.sqrt(np.diag(invert(top.information, free))) <= limits))

    # The kernel's finer parameters go first, then the range, and the share last.
    held = []
    for k in own[::-1]:
        if free[k] and not sound():
            free[k] = False
            held.append(names[k])
    if held:
        message = (
            f"The plots say next to nothing of {' and '.join(held)}, which the intervals take as "
            "known. That is usual where the dependence is weak."
        )
        flags.append(Note("singular_information", message))
    if not sound():
        message = (
            "The plots cannot tell some of the formulas' terms apart, so the intervals are too "
            "narrow. Use fewer terms, or another margin."
        )
        flags.append(Flag("singular_information", message))
    return invert(top.information, free), flags


def _bound_flag(name: str, family: Family | type[Family], *, upper: bool) -> Flag:
    meanings = {
        (
            "spatial_share",
            False,
        ): "The plots show no lasting spatial pattern beyond the covariates, "
        "so its range is not identified.",
        ("spatial_share", True): "The fit leaves no nugget, so cells near a plot may look more "
        "certain than they are.",
        ("range", False): "The dependence is too short for these plots to show.",
        ("range", True): "That is the size of the region. The spatial term is acting as a trend, "
        "or making up for a margin that does not fit. Try another margin, more covariates, or "
        "'method: two_stage'.",
        ("changing_share", False): "The pattern does not change from time to time.",
        ("group_share", False): "The groups differ no more than their plots do.",
        (
            "plot_share",
            False,
        ): "A plot is no more like itself at another time than like a neighbour.",
    } | {(shape, False): meaning for shape, meaning in family.at_lower_bound.items()}
    side = 1 if upper != (name in family.falling_shapes) else -1
    kind = name.rpartition("_")[2] if name.startswith("changing_") else name
    return Note("at_bound", at_bound(name, kind, side, meanings.get((name, bool(upper)))))
