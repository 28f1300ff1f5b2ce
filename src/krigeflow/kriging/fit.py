"""A fitted kriging model, and all that can be asked of it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import special

from krigeflow import columns, limits, slips, streams, typed_tables
from krigeflow.arrays import Array
from krigeflow.fitted import Fit
from krigeflow.kernels import make_kernel
from krigeflow.kriging import prediction
from krigeflow.kriging.likelihood import RATIO, Regression
from krigeflow.kriging.parameters import parameter_table, working_covariance
from krigeflow.kriging.profiles import profile_surface
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.solvers import Covariance
from krigeflow.variogram import empirical_variogram
from krigeflow.zones import Region, double_counting

if TYPE_CHECKING:
    from krigeflow.kriging.model import KrigingModel

Quantity = Literal["field", "observation"]


class KrigingFit(Fit):
    """The estimates, and predictions that take the covariance as known but not the trend.

    ``quantity`` chooses what is predicted: the ``"field"`` Xd + g, or a new ``"observation"``,
    which has the same mean and the nugget's variance on top.
    """

    kind = "kriging"

    def __init__(
        self,
        model: "KrigingModel",
        sites: pd.DataFrame,
        peak: Regression,
        flags: tuple[Flag, ...],
    ) -> None:
        used = dict.fromkeys([*model.coordinates.names, model.response, *model.covariates])
        self.model, self.sites, self.flags = model, sites[list(used)].copy(), flags
        self._likelihood, self._peak = peak.likelihood, peak

    @property
    def covariance(self) -> Covariance:
        """The fitted kernel, the field's variance and the nugget's."""
        return Covariance.single(
            self._peak.kernel, self._peak.variance, self._peak.values["nugget_variance"]
        )

    @property
    def log_likelihood(self) -> float:
        """The maximum; under REML, that of the restricted likelihood."""
        return self._peak.log_likelihood

    @property
    def solver_name(self) -> str:
        """The solver that was used."""
        return self._likelihood.solver.name

    def describe(self) -> str:
        model, terms = self.model, self._likelihood.trend.basis.shape[1]
        variant = "Simple" if not terms else "Universal" if model.covariates else "Ordinary"
        method = f"fitted by {model.method.upper()}" if self._likelihood.held.estimated else "held"
        return (
            f"{variant} kriging of '{model.response}' on {len(self.sites):,} sites: trend "
            f"'{model.trend}', {model.kernel.name} covariance {method}, {self.solver_name} solver."
        )

    @cached_property
    def _working_covariance(self) -> pd.DataFrame:
        return working_covariance(self._peak)

    def parameters(self, *, level: float = 0.95, profile: bool = False) -> pd.DataFrame:
        """The estimates, with Wald intervals from the working scale.

        ``profile`` gives the covariance parameters profile-likelihood intervals instead, which
        hold better and cost some 50 more fits. The column ``interval`` says which each row has.
        """
        limits.require_level(level)
        table = parameter_table(self._peak, self._working_covariance, level=level, profile=profile)
        return table.assign(flags=flag_codes(self.flags))

    def profile_surface(
        self, *, size: int = 29, level: float = 0.95, exact: bool = True
    ) -> pd.DataFrame:
        """``log_likelihood`` on a grid of ``range`` × ``nugget_ratio``, all else maximised.

        ``in_region`` marks the confidence region. Without ``exact``, the surface is the quadratic
        that the information implies, which costs nothing and suits large data.
        """
        limits.require_level(level)
        if not {"range", RATIO} <= set(self._likelihood.held.searched):
            raise InputError("The profile surface needs the range and the nugget to be estimated.")
        covariance = self._working_covariance
        table = profile_surface(self._peak, covariance, size=size, level=level, exact=exact)
        return table.assign(flags=flag_codes(self.flags))

    def variogram(self, *, bins: int = 15, cutoff: float | None = None) -> pd.DataFrame:
        """The semivariogram of the least-squares residuals, as gstat gives it."""
        points, residuals = self._likelihood.solver.points, self._likelihood.trend.residuals
        return empirical_variogram(points, residuals, bins=bins, cutoff=cutoff)

    def flags_at(self, targets: pd.DataFrame) -> tuple[Flag, ...]:
        """The fit's flags, and those that these targets add."""
        return self.flags + self._doubts(targets)

    def _doubts(self, targets: pd.DataFrame) -> tuple[Flag, ...]:
        model = self.model
        return slips.check_targets(targets, self.sites, model.coordinates, model.covariates)

    def predict(
        self, targets: pd.DataFrame, *, quantity: Quantity = "field", level: float = 0.95
    ) -> pd.DataFrame:
        """Each target's ``mean``, ``se``, ``lower`` and ``upper``."""
        noise = self._noise(quantity)
        field = prediction.krige_points(self._peak, self._places(targets))
        slips.warn(self._doubts(targets))
        return _intervals("mean", field.mean, field.variance + noise, level).set_axis(targets.index)

    def predict_blocks(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        quantity: Quantity = "field",
        observed: pd.DataFrame | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The ``total`` of ``weight`` × value over the cells, and the weighted ``mean``, by zone.

        ``observed`` gives the finite-population total: its rows are units that were measured and
        are added as they are, and the cells are all the other units, each a new observation.
        """
        noise = self._noise(quantity if observed is None else "observation")
        places, flags = self._places(cells), self.flags_at(cells)
        values = ones = None
        if observed is not None:
            values = observed, columns.numbers(observed, self.model.response)
            ones = observed, np.ones(len(observed))
            measured = self.model.coordinates.points(observed, around=self.sites)
            flags += double_counting(measured, places.points)
        region, units = (
            Region(cells, zones=zones, weight=weight, counted=c) for c in (values, ones)
        )
        sums = prediction.krige_sums(self._peak, places, region.weights)
        variance = sums.variance + noise * region.weights.power(2).sum(axis=1)
        totals = _intervals("estimate", sums.mean + region.known, variance, level)
        means = totals / units.add_up(np.ones((len(cells), 1)))
        index = pd.MultiIndex.from_product(
            [["total", "mean"], region.names], names=["statistic", "zone"]
        )
        table = pd.concat([totals, means]).set_axis(index.swaplevel()).reset_index()
        return table.assign(flags=flag_codes(flags))

    def simulate(
        self,
        targets: pd.DataFrame,
        *,
        draws: int,
        rng: np.random.Generator,
        quantity: Quantity = "field",
    ) -> Array:
        """Joint draws given the data, with the uncertainty of the trend: targets × draws."""
        if (draws := limits.whole(draws, "draws")) < 1:
            raise InputError(f"'draws' is {draws}, but must be at least 1.")
        limits.require_at_most(draws, limits.MAX_DRAWS, "draws", "Ask for fewer.")
        job = f"{draws:,} draws at {len(targets):,} targets"
        limits.require_memory(16.0 * len(targets) * draws, job, "Ask for fewer draws.")
        noise, rng = self._noise(quantity), streams.generator(rng)
        simulated = prediction.simulate_field(self._peak, self._places(targets), draws, rng)
        slips.warn(self._doubts(targets))
        if noise:
            simulated += rng.normal(scale=np.sqrt(noise), size=simulated.shape)
        return simulated

    def cross_validate(self) -> pd.DataFrame:
        """Each site's ``observed`` value, with the ``mean`` and ``se`` that the others predict.

        The trend is estimated again without the site, and the covariance is not.
        """
        errors, observed = prediction.leave_one_out(self._peak), self.sites[self.model.response]
        table = pd.DataFrame({"observed": pd.to_numeric(observed).astype(float)})
        table["mean"], table["se"] = table["observed"] - errors.mean, np.sqrt(errors.variance)
        return table.assign(standardised_error=errors.mean / np.sqrt(errors.variance))

    def _noise(self, quantity: Quantity) -> float:
        if quantity not in ("field", "observation"):
            raise InputError(f"'quantity' is '{quantity}', but must be field or observation.")
        return self.covariance.nugget if quantity == "observation" else 0.0

    def _places(self, targets: pd.DataFrame) -> prediction.Places:
        columns.require(targets, self.model.coordinates.names)
        limits.require_at_most(len(targets), limits.MAX_CELLS, "targets", "Use a coarser grid.")
        if len(targets) == 0:
            raise InputError(f"{columns.source(targets)} has no rows to predict.")
        points = self.model.coordinates.points(targets, around=self.sites)
        return prediction.Places(points, *self._likelihood.trend.at(targets))

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.to_dict(),
            "sites": typed_tables.pack(self.sites),
            "kernel": self._peak.kernel.to_dict(),
            RATIO: self._peak.ratio,
            "flags": [vars(flag) for flag in self.flags],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        from krigeflow.kriging.model import KrigingModel

        model, sites = KrigingModel.from_dict(stored["model"]), typed_tables.unpack(stored["sites"])
        peak = Regression(model.likelihood(sites), make_kernel(**stored["kernel"]), stored[RATIO])
        return cls(model, sites, peak, tuple(Flag(**flag) for flag in stored["flags"]))


def _intervals(name: str, centre: Array, variance: Array, level: float) -> pd.DataFrame:
    limits.require_level(level)
    se = np.sqrt(variance)
    reach = special.ndtri(0.5 + level / 2) * se
    return pd.DataFrame({name: centre, "se": se, "lower": centre - reach, "upper": centre + reach})
