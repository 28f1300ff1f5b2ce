"""Maximum likelihood: the estimates, their standard errors, and AIC."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.causal.estimates import Estimates, labelled, reported
from krigeflow.causal.likelihood import Conditioned, Likelihood
from krigeflow.causal.search import Search
from krigeflow.field.parameters import canonical
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array

_VANISHED = np.log(1e-4)
_UNDETERMINED = 20.0

_AT_BOUND = {
    "nugget_variance": "The data show no measurement error; the other estimates stand.",
    "variance": "Its causes and the errors leave the variable no variation of its own.",
    "radius": "At the lower bound, narrow the mesh's 'spacing' or use the pointwise model.",
    "range": "At the upper bound, put a trend in the variable's 'mean'.",
    "smoothness": "Hold the smoothness fixed.",
}


@dataclass(eq=False)
class MaximumLikelihood(Estimates):
    """The highest peak found, with the expected information on the working scale."""

    inference = "ml"
    likelihood: Likelihood
    centre: Array
    information: Array
    converged: bool

    @classmethod
    def find(cls, likelihood: Likelihood) -> Self:
        """Search for the maximum."""
        peak = Search(likelihood).peaks()[0]
        centre = _with_canonical_axes(likelihood, peak.x)
        found, count = likelihood.at(centre), len(centre)
        changes = likelihood.changes(centre, found.covariance, np.arange(count))
        products = [found.precision @ change for change in changes]
        information = [0.5 * np.einsum("ij,ji->", p, q) for p in products for q in products]
        return cls(likelihood, centre, np.reshape(information, (count, count)), peak.converged)

    @cached_property
    def _found(self) -> Conditioned:
        return self.likelihood.at(self.centre)

    @cached_property
    def _at_bound(self) -> Array:
        space = self.likelihood.space
        # On the log scale a variance only creeps towards zero, and the search stops on the way.
        floor = [_VANISHED if p.name.endswith("variance") else -np.inf for p in space.free]
        lower = np.maximum(space.lower + 1e-4, floor)
        return (self.centre < lower) | (self.centre > space.upper - 1e-4)

    @cached_property
    def _root(self) -> Array:
        """R with RR′ the covariance of the working vector, given the parameters at a bound."""
        inner = ~self._at_bound
        values, vectors = np.linalg.eigh(self.information[inner][:, inner])
        root = np.zeros((len(inner), len(values)))
        root[inner] = vectors / np.sqrt(np.maximum(values, 1e-10))
        return root

    @property
    def _undetermined(self) -> Array:
        return np.linalg.norm(self._root, axis=1) > _UNDETERMINED

    def table(self, level: float) -> pd.DataFrame:
        """Wald intervals on the scale on which each parameter is unbounded."""
        space, found, step = self.likelihood.space, self._found, 1e-6
        moves = np.vstack([self.centre, self.centre + step * np.eye(len(self.centre))])
        values = np.array([space.values(working) for working in moves])
        betas = np.tile(found.coefficients, (len(moves), 1))
        parameters, rows = reported(self.likelihood, values, betas)
        estimate, slopes = rows[0], (rows[1:] - rows[0]).T / step
        se = np.linalg.norm(slopes @ self._root, axis=1)
        se[(se == 0) | (slopes[:, self._undetermined] != 0).any(axis=1)] = np.nan
        first_beta = len(se) - betas.shape[1]
        se[first_beta:] = np.linalg.norm(found.coefficient_root, axis=1)
        half = special.ndtri(0.5 + level / 2) * np.outer(se, [-1, 1])
        ends = estimate[:, None] + half
        for k in np.flatnonzero(np.isfinite(se[:first_beta])):
            if parameters[k].link == "log":
                ends[k] = estimate[k] * np.exp(half[k] / estimate[k])
            elif parameters[k].link == "correlation":
                ends[k] = np.tanh(np.arctanh(estimate[k]) + half[k] / (1 - estimate[k] ** 2))
        return labelled(parameters, estimate=estimate, se=se, lower=ends[:, 0], upper=ends[:, 1])

    def criteria(self) -> dict[str, float]:
        count = len(self.centre) + self.likelihood.design.shape[1]
        height = self._found.log_likelihood
        return {"log_likelihood": height, "aic": 2 * count - 2 * height, "parameters": count}

    def flags(self) -> list[Flag]:
        flags, space = [], self.likelihood.space
        if not self.converged:
            message = "The search stopped short of a maximum. Hold some parameters fixed."
            flags.append(Flag("not_converged", message))
        for k in np.flatnonzero(self._at_bound):
            parameter = space.free[k]
            side = "upper" if self.centre[k] > space.upper[k] - 1e-4 else "lower"
            message = f"{parameter.label} is at its {side} bound, and has no standard error."
            remedy = _AT_BOUND.get(parameter.name, "")
            applies = side in remedy or not remedy.startswith("At the")
            flags.append(Flag("at_bound", f"{message} {remedy if applies else ''}".strip()))
        if labels := [space.free[k].label for k in np.flatnonzero(self._undetermined)]:
            message = f"The data do not determine {', '.join(labels)}. Try a simpler model."
            flags.append(Flag("singular_information", message))
        return flags

    def mixture(self, count: int) -> Array:
        return self.centre[None]

    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        space = self.likelihood.space
        moves = rng.standard_normal((count, self._root.shape[1])) @ self._root.T
        return np.clip(self.centre + moves, space.lower, space.upper)

    def to_dict(self) -> dict[str, Any]:
        return {
            "centre": self.centre.tolist(),
            "information": self.information.tolist(),
            "converged": bool(self.converged),
        }

    @classmethod
    def from_dict(cls, likelihood: Likelihood, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        centre = np.array(stored["centre"])
        information = np.reshape(stored["information"], (len(centre), len(centre)))
        return cls(likelihood, centre, information, stored["converged"])


def _with_canonical_axes(likelihood: Likelihood, working: Array) -> Array:
    """The same covariance, with each anisotropy given by its long axis."""
    space = likelihood.space
    pairs = zip(likelihood.model.fields, space.state(working).kernels, strict=True)
    kernels = {v.name: canonical(k, v.kernel.free) for v, k in pairs if not k.isotropic}
    working = working.copy()
    for k, p in enumerate(space.free):
        if p.edge is None and p.variable in kernels and p.name in ("range", "angle", "ratio"):
            working[k] = p.working(kernels[p.variable].value(p.name))
    return working
