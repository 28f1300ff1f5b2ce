"""Each plot predicted from the others, without refitting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.field.censoring import Cavities, CensoredField
from krigeflow.field.links import SameLabel, SamePlace
from krigeflow.field.locations import Locations
from krigeflow.field.solvers import Covariance, Factor, Solver
from krigeflow.support.arrays import Array
from krigeflow.totals.margins import Hurdle
from krigeflow.totals.margins.sample import Sample
from krigeflow.totals.predicting.forecast import Forecast

_FOLDS = 10
# A plot with this much noise tells nothing, which leaves it out without a new solver.
UNINFORMATIVE = 1e8


@dataclass(frozen=True)
class LeftOut:
    """For one unit of effort: the plots' amounts ``y``, and the moments of their forecasts."""

    y: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, sample: Sample, hurdle: Hurdle, scores: Cavities) -> "LeftOut":
        """From the plots' fitted margins, and each one's score given the others."""
        forecast = Forecast(hurdle, scores.mean, scores.variance)
        (mean, second), effort = forecast.moments(2), sample.terms.effort
        return cls(sample.y / effort, mean / effort, np.maximum(second - mean**2, 0.0) / effort**2)

    def divided_by(self, multiples: Array) -> "LeftOut":
        """Each plot's amount and forecast, divided by its own number."""
        return LeftOut(self.y / multiples, self.mean / multiples, self.variance / multiples**2)

    def take(self, rows: Array) -> "LeftOut":
        """Some of the plots."""
        return LeftOut(self.y[rows], self.mean[rows], self.variance[rows])


def held_out_scores(solver: Solver, field: CensoredField, cells: Locations) -> Cavities:
    """Each plot's score, given as much as one of these cells' would be."""
    covariance = field.factor.covariance
    if (units := held_out_units(covariance, solver.sites, cells)) is not None:
        return scores_in_folds(solver, field.factor, field.values, units)
    found = field.every_cavity()
    return Cavities(found.mean, np.clip(found.variance, covariance.nugget, 1.0))


def held_out_units(covariance: Covariance, sites: Locations, cells: Locations) -> Array | None:
    """Each plot's cluster or place, if a tenth of those is to be left out at a time.

    That is so where the model has their effects. A cell has no fellows in a cluster, and as a rule
    no other visits.
    """
    links = {t.link: None for t in covariance.terms if isinstance(t.link, SameLabel | SamePlace)}
    if SamePlace() in links and _visited_as_plots_are(cells, sites):
        del links[SamePlace()]
    codes = (_numbered(link.keys(sites), sites) for link in links)
    return min((each for each in codes if each.max() >= _FOLDS), key=np.max, default=None)


def scores_in_folds(solver: Solver, factor: Factor, values: Array, units: Array) -> Cavities:
    """Each site's score, given the ``values`` of those in the other tenths of the ``units``."""
    covariance, (mean, variance) = factor.covariance, np.empty((2, len(units)))
    for fold in range(_FOLDS):
        held = units % _FOLDS == fold
        noise = factor.noise - covariance.nugget + UNINFORMATIVE * held
        kriged = solver.factor(covariance, noise).predict(values[:, None], solver.sites[held])
        mean[held], variance[held] = kriged.mean[:, 0], kriged.variance
    return Cavities(mean, variance + covariance.nugget)


def _visited_as_plots_are(cells: Locations, sites: Locations) -> bool:
    """Whether the share of cells at a measured place is nearer the plots' own than zero."""
    of_plots = pd.Series(sites.places).duplicated(keep=False).mean()
    return bool(pd.Series(cells.places).isin(sites.places).mean() > of_plots / 2)


def _numbered(keys: Array, sites: Locations) -> Array:
    """The keys numbered from west to east, so that neither row order nor unit of length matters."""
    times = [] if sites.time is None else [sites.time]
    order = np.lexsort([*times, *sites.points.T[::-1]])
    distinct, first = np.unique(keys[order], return_index=True)
    return np.argsort(np.argsort(first))[np.searchsorted(distinct, keys)]
