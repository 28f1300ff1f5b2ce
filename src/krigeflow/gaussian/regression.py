"""The measurements under one covariance, with the means and their penalties profiled out."""

from functools import cached_property

import numpy as np

from krigeflow.field.regression import LeastSquares
from krigeflow.field.solvers import SingularCovarianceError
from krigeflow.field.terms import Covariance
from krigeflow.formulas import penalties
from krigeflow.gaussian.measurements import Measurements
from krigeflow.support.arrays import Array

_MOST_ROUNDS, _SETTLED = 50, 1e-8


class Regression(LeastSquares):
    """Generalised least squares for y ~ N(Xd, ρC), where ρ is ``variance`` and C ``correlation``.

    A ρ of ``None`` takes its closed form. ``factor`` is that of C, so every variance that comes
    from it is in units of ρ, and so is ``root`` @ ``root``.T, the covariance of the ``shift``. The
    ``spreads`` of the penalties are the best for this C. If ``restricted``, the likelihood is that
    of the means' contrasts.
    """

    def __init__(
        self,
        data: Measurements,
        correlation: Covariance,
        *,
        restricted: bool = False,
        variance: float | None = 1.0,
    ) -> None:
        self.data, self.restricted, self._held_variance = data, restricted, variance
        self.spreads: tuple[float, ...] = ()
        basis = data.basis_under(correlation, data.solver.sites, data.basis)
        self._penalised = sum(len(each.places) for each in data.penalties)
        self.freedom = len(basis) - restricted * (basis.shape[1] - self._penalised)
        super().__init__(data.solver.factor(correlation, data.noise), basis, data.residuals)
        self.variance = variance or self.quadratic / self.freedom
        if not self.variance > 0:
            raise SingularCovarianceError
        density = self.log_density(restricted=restricted, variance=self.variance)
        self.log_likelihood = data.log_jacobian + density

    def _choose_prior(self, values: Array, solved: Array) -> Array:
        """The spreads need only [y X]′C⁻¹[y X], so they are profiled out at little cost, like ρ."""
        if not (blocks := self.data.penalties):
            return np.empty(0)
        products, held = np.column_stack([values, self.basis]).T @ solved, self._held_variance
        squares, pull, gram = products[0, 0], products[1:, 0], products[1:, 1:]
        integrated = (np.arange(len(pull)) < self._penalised) | self.restricted
        spreads, scale = tuple(each.scale for each in blocks), held or squares / self.freedom
        prior = scale * penalties.precision(blocks, spreads, len(pull))
        for _ in range(_MOST_ROUNDS):
            estimates = np.linalg.solve(gram + prior, pull)
            last, scale = scale, held or (squares - pull @ estimates) / self.freedom
            if not scale > 0:
                raise np.linalg.LinAlgError
            spreads = tuple(np.sqrt(scale / last) * each for each in spreads)
            choice = penalties.choose(
                blocks, spreads, estimates, (gram + prior) / scale, integrated
            )
            spreads = choice.spreads
            prior = scale * penalties.precision(blocks, spreads, len(pull))
            if choice.gain < _SETTLED:
                break
        self.spreads = spreads
        return prior.diagonal()[: self._penalised]

    @cached_property
    def covariance(self) -> Covariance:
        """ρC, without the sites' known noise."""
        return self.factor.covariance.times(self.variance)

    @property
    def coefficient_count(self) -> int:
        """What the means add to the count of parameters: each plain term, and each penalty."""
        return len(self.shift) - self._penalised + len(self.spreads)

    def coefficients(self, q: int, shift: Array | None = None) -> dict[str, tuple[float, float]]:
        """The estimate and the standard error of each of a variable's terms. A held one has NaN."""
        trend, own = self.data.trends[q], self.data.own[q]
        shift = self.shift if shift is None else shift
        if q in self.data.levels:
            k = self.data.basis.shape[1] + list(self.data.levels).index(q)
            return {"Intercept": (shift[k], float(np.linalg.norm(self.root[k])))}
        found = trend.coefficients(shift[own], np.sqrt(self.variance) * self.root[own])
        hidden, rows = trend.unreported, zip(trend.names, zip(*found, strict=True), strict=True)
        return {name: row for name, row in rows if name not in hidden}

    def smooths(self, q: int) -> dict[str, float]:
        """The rows that a table gives a variable's smooths and random levels."""
        pairs = zip(self.data.penalties, self.spreads, strict=True)
        own = [pair for pair in pairs if pair[0].places[0] in self.data.own[q]]
        of_shift, names = self.variance * self.root @ self.root.T, self.data.trends[q].names
        return penalties.summary([b for b, _ in own], [s for _, s in own], of_shift, names)
