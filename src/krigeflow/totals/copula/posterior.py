"""The model at its estimate, given the plots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.field.censoring import Cavities, CensoredField
from krigeflow.field.links import SameLabel, SamePlace
from krigeflow.field.locations import Locations
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import invert
from krigeflow.totals.copula.calibration import Evidence
from krigeflow.totals.copula.estimation import Estimate
from krigeflow.totals.copula.forecast import Forecast, left_out
from krigeflow.totals.copula.likelihood import CopulaLikelihood
from krigeflow.totals.copula.parameter_draws import matrix_root
from krigeflow.totals.margins import Hurdle, MarginFit, Terms

_FOLDS = 10
_DROWNED = 1e8
# Times share their calibration by this much of the lasting field's share. With the same plots,
# most of its noise cancels in a change anyway.
_BORROWED_IF_FRESH, _BORROWED_IF_SAME = 0.75, 0.25


@dataclass(frozen=True)
class Posterior:
    """``first_stage`` is the fit of the margins alone, and ``estimate`` that of the whole."""

    first_stage: MarginFit
    likelihood: CopulaLikelihood | None
    estimate: Estimate
    ceiling: float | None

    @property
    def coefficients(self) -> Array:
        """The margins' part of the estimate."""
        return self.estimate.x[: len(self.first_stage.coefficients)]

    @property
    def dependence(self) -> Array:
        """The rest of it."""
        return self.estimate.x[len(self.coefficients) :]

    @cached_property
    def coefficient_root(self) -> Array:
        """A root of the coefficients' covariance, given the dependence."""
        count, covariance = len(self.coefficients), self.estimate.covariance
        cross, rest = covariance[:count, count:], covariance[count:, count:]
        explained = cross @ invert(rest, np.diag(rest) > 0) @ cross.T
        return matrix_root(covariance[:count, :count] - explained)

    @property
    def share_doubt(self) -> float:
        """The standard error of the dependence's shares, as a part of their sum, up to 1."""
        if self.likelihood is None:
            return 0.0
        shares = len(self.coefficients) + np.flatnonzero(self.likelihood.dependence.is_share)
        error = np.sqrt(self.estimate.covariance[np.ix_(shares, shares)].sum())
        return float(error / total) if 0 < error < (total := self.estimate.x[shares].sum()) else 1.0

    @property
    def surveys(self) -> list[Array]:
        """The rows of each time that a field ties to the others; without one, all the rows."""
        if self.likelihood is None:
            return [np.arange(len(self.first_stage.margins.sample.y))]
        return self.likelihood.solver.sites.by_time()

    @property
    def borrowed(self) -> float:
        """How far each time leans on the calibration of all, from 0 to 1.

        Through a lasting field, the fit knows a time's level better than its own plots do.
        """
        if self.likelihood is None or len(self.surveys) < 2:
            return 0.0
        terms = self.likelihood.covariance(self.dependence).terms
        lasting = sum(term.sill for term in terms if term.link is None)
        again = pd.Series(self.likelihood.solver.sites.places).duplicated(keep=False).mean()
        return float(lasting * np.interp(again, [0, 1], [_BORROWED_IF_FRESH, _BORROWED_IF_SAME]))

    @property
    def visits(self) -> float:
        """At how many times a place was measured, on average."""
        if self.likelihood is None:
            return 1.0
        places = self.likelihood.solver.sites.places
        return sum(len(np.unique(places[rows])) for rows in self.surveys) / len(np.unique(places))

    @property
    def changing(self) -> float:
        """The variance of the field that changes with time."""
        terms = self.likelihood.covariance(self.dependence).terms if self.likelihood else ()
        return sum(term.sill for term in terms if term.link and term.link.source == "time")

    @cached_property
    def field(self) -> CensoredField | None:
        """The plots' scores, if they are dependent."""
        return None if self.likelihood is None else self.likelihood.field(self.estimate.x)

    @cached_property
    def evidence(self) -> Evidence:
        """How well each plot is predicted from the others."""
        hurdle = self.hurdle(self.first_stage.margins.sample.terms)
        return Evidence.of(self.first_stage, left_out(self.first_stage, hurdle, self._cavities()))

    def _cavities(self) -> Cavities | None:
        """Each plot's score, given as much as a cell's would be.

        A cell has neither earlier visits nor fellows in a cluster. So where the model has those,
        a tenth of the places or the clusters is left out at a time.
        """
        if self.likelihood is None or self.field is None:
            return None
        solver, covariance = self.likelihood.solver, self.field.factor.covariance
        links = (t.link for t in covariance.terms if isinstance(t.link, SameLabel | SamePlace))
        codes = (np.unique(link.keys(solver.sites), return_inverse=True)[1] for link in links)
        units = min((each for each in codes if each.max() >= _FOLDS), key=np.max, default=None)
        if units is None:
            found = self.field.every_cavity()
            return Cavities(found.mean, np.clip(found.variance, covariance.nugget, 1.0))
        # By their first rows, so that the folds do not depend on the unit of the coordinates.
        folds = np.argsort(np.argsort(np.unique(units, return_index=True)[1]))[units] % _FOLDS
        mean, variance = np.empty((2, len(folds)))
        for fold in range(_FOLDS):
            noise = self.field.factor.noise - covariance.nugget + _DROWNED * (folds == fold)
            kriged = solver.factor(covariance, noise).predict(
                self.field.values[:, None], solver.sites[folds == fold]
            )
            mean[folds == fold], variance[folds == fold] = kriged.mean[:, 0], kriged.variance
        return Cavities(mean, variance + covariance.nugget)

    def hurdle(self, terms: Terms) -> Hurdle:
        """The margins of some rows, under the ceiling."""
        return self.first_stage.margins.capped_hurdle(self.coefficients, terms, self.ceiling)

    def kriged(self, cells: Locations) -> tuple[Cavities, Array]:
        """The cells' scores given the plots, and how their means move with the coefficients."""
        if self.likelihood is None or self.field is None:
            zeros = np.zeros(len(cells))
            return Cavities(zeros, zeros + 1), zeros[:, None]
        factor, jacobian = self.field.factor, self.likelihood.score_jacobian(self.coefficients)
        found = factor.predict(np.column_stack([self.field.values, jacobian]), cells)
        variance = found.variance + factor.covariance.nugget
        return Cavities(found.mean[:, 0], variance), found.mean[:, 1:]

    def forecast(self, terms: Terms, cells: Locations) -> Forecast:
        """These rows given the plots."""
        scores = self.kriged(cells)[0]
        return Forecast(self.hurdle(terms), scores.mean, scores.variance)
