"""Maximum likelihood: the estimates, their standard errors, and AIC."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from krigeflow.causal.estimates import Estimates, labelled, reported
from krigeflow.causal.likelihood import Conditioned, Likelihood
from krigeflow.causal.parameters import CORRELATION, Parameter
from krigeflow.causal.search import Search
from krigeflow.field.chain import Chain
from krigeflow.field.doubts import at_bound, not_converged
from krigeflow.field.parameters import canonical_terms
from krigeflow.field.scales import FISHER
from krigeflow.field.wald import wald_table
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array

_VANISHED = np.log(1e-4)
_UNDETERMINED = 20.0


@dataclass(eq=False)
class MaximumLikelihood(Estimates):
    """The highest peak found, with the information on the working scale.

    That is the expected one. For a large fit under Vecchia's approximation it is the average of the
    observed and the expected, which takes a fraction of the time and the memory.
    """

    inference = "ml"
    likelihood: Likelihood
    centre: Array
    information: Array
    converged: bool

    @classmethod
    def find(cls, likelihood: Likelihood) -> Self:
        """Search for the maximum."""
        search = Search(likelihood)
        peak = search.peaks()[0]
        centre = _with_canonical_axes(likelihood, peak.x)
        found = likelihood.at(centre)
        if likelihood.large and likelihood.solver.name == "vecchia" and centre.size:
            information = search.slopes(centre, found, np.arange(len(centre)))[1]
        else:
            information = Chain(likelihood.covariance, centre).information(found.factor)
        return cls(likelihood, centre, information, peak.converged)

    @cached_property
    def _found(self) -> Conditioned:
        return self.likelihood.at(self.centre)

    @cached_property
    def _sides(self) -> Array:
        """−1 for a parameter on its lower bound, 1 for one on its upper, and else 0."""
        # On the log scale a variance only creeps towards zero, and the search stops on the way.
        return np.array(
            [
                -1 if p.kind.endswith("variance") and x < _VANISHED else p.side(x, within=1e-4)
                for p, x in zip(self.likelihood.space.free, self.centre, strict=True)
            ]
        )

    @cached_property
    def _root(self) -> Array:
        """R with RR′ the covariance of the working vector, given the parameters at a bound."""
        inner = self._sides == 0
        values, vectors = np.linalg.eigh(self.information[inner][:, inner])
        root = np.zeros((len(inner), len(values)))
        root[inner] = vectors / np.sqrt(np.maximum(values, 1e-10))
        return root

    @property
    def _undetermined(self) -> Array:
        return np.linalg.norm(self._root, axis=1) > _UNDETERMINED

    def table(self, level: float) -> pd.DataFrame:
        """Wald intervals on the scale on which each parameter is unbounded."""
        likelihood, count = self.likelihood, len(self.centre)
        betas, errors = likelihood.coefficients(self._found.shift, self._found.root)

        def rows(x: Array) -> tuple[list[Parameter], Array]:
            return reported(likelihood, likelihood.space.values(x[:count])[None], x[None, count:])

        x = np.concatenate([self.centre, betas])
        parameters = rows(x)[0]
        labels = [p.label for p in parameters]
        table = wald_table(
            lambda x: pd.Series(rows(x)[1][0], labels),
            x,
            linalg.block_diag(self._root @ self._root.T, np.diag(errors**2)),
            level,
            scales={p.label: FISHER for p in parameters if p.name == CORRELATION},
            undetermined=np.append(self._undetermined, np.zeros(len(betas), dtype=bool)),
        )
        return labelled(parameters, **{name: table[name].to_numpy() for name in table.columns[:4]})

    def criteria(self) -> dict[str, float]:
        count = len(self.centre) + self.likelihood.basis.shape[1]
        height = self._found.log_likelihood
        return {"log_likelihood": height, "aic": 2 * count - 2 * height, "parameters": count}

    def flags(self) -> list[Flag]:
        flags, space = [], self.likelihood.space
        if not self.converged:
            flags.append(not_converged("Hold some parameters fixed."))
        for p, side in zip(space.free, self._sides, strict=True):
            if side:
                flags.append(Flag("at_bound", at_bound(p.label, p.kind or p.name, side)))
        if labels := [space.free[k].label for k in np.flatnonzero(self._undetermined)]:
            message = f"The data do not determine {', '.join(labels)}. Try a simpler model."
            flags.append(Flag("singular_information", message))
        return flags

    def mixture(self, count: int) -> Array:
        return self.centre[None]

    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        box = self.likelihood.space.layout.box
        moves = rng.standard_normal((count, self._root.shape[1])) @ self._root.T
        return np.clip(self.centre + moves, box.lower, box.upper)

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
    own = zip(likelihood.model.innovations, space.state(working).innovations, strict=True)
    turned = [canonical_terms(fitted, template.free) for template, fitted in own]
    working = working.copy()
    for k, p in enumerate(space.free):
        if p.kind in ("range", "angle", "ratio"):
            own_terms = turned[likelihood.model.names.index(p.variable)]
            kernel = own_terms.terms[own_terms.find(p.name)[0]].kernel
            if kernel and not kernel.isotropic:
                working[k] = p.scale.to_working(kernel.value(p.kind))
    return working
