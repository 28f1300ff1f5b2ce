"""A fitted kriging model, and all that can be asked of it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.field.locations import Locations
from krigeflow.field.terms import Covariance
from krigeflow.field.times import Times
from krigeflow.field.variograms import empirical_variogram
from krigeflow.kriging import prediction
from krigeflow.kriging.held import RATIO
from krigeflow.kriging.likelihood import Regression
from krigeflow.kriging.parameters import parameter_table, working_covariance
from krigeflow.kriging.profiles import profile_surface
from krigeflow.kriging.settings import Settings
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.saving import typed_tables
from krigeflow.saving.fitted import Fit
from krigeflow.support import columns, limits, streams
from krigeflow.support.arrays import Array, blocks
from krigeflow.survey import slips
from krigeflow.survey.zones import Region, double_counting

_BLOCK_DRAWS = 1000

Quantity = Literal["field", "observation"]


class Results(Fit):
    """The estimates, and predictions that take the covariance as known but not the trend.

    ``quantity`` chooses what is predicted: the ``"field"`` Xd + g, or a new ``"observation"``,
    which has the same mean and the nugget's variance on top. Under a transform, the field is the
    mean of the observations that could be made at a place. With time, targets that have none
    stand for each of ``times``: by default, those of the sites.
    """

    kind = "kriging"

    def __init__(
        self,
        model: Settings,
        sites: pd.DataFrame,
        peak: Regression,
        flags: tuple[Flag, ...],
    ) -> None:
        used = dict.fromkeys(model.used_columns)
        self.model, self.sites, self.flags = model, sites[list(used)].copy(), flags
        self._likelihood, self._peak = peak.likelihood, peak

    @property
    def covariance(self) -> Covariance:
        """The fitted terms and the nugget."""
        return self._peak.covariance

    @property
    def times(self) -> Times | None:
        """The times of the sites, if the model has time."""
        return self._likelihood.trend.times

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
        kernels = " + ".join(
            t.kernel.name for t in self.covariance.terms if t.kernel and not t.link
        )
        response = f"'{model.response}'" + (f" ({model.box_cox.name})" if model.box_cox else "")
        when = f" at {len(self.times.numbers)} times" if self.times else ""
        if self.covariance.terms[-1].link:
            kernels += f" + changing ({model.over_time})"
        return (
            f"{variant} kriging of {response} on {len(self.sites):,} sites{when}: trend "
            f"'{model.trend}', {kernels} covariance {method}, {self.solver_name} solver."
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
            raise InputError(
                "The profile surface needs the range and the nugget to be estimated, with one "
                "structure and no 'noise'."
            )
        covariance = self._working_covariance
        table = profile_surface(self._peak, covariance, size=size, level=level, exact=exact)
        return table.assign(flags=flag_codes(self.flags))

    def variogram(
        self,
        *,
        bins: int = 15,
        cutoff: float | None = None,
        directions: Sequence[float] = (),
        tolerance: float | None = None,
    ) -> pd.DataFrame:
        """The semivariogram of the least-squares residuals, as gstat gives it.

        ``directions`` gives one for each bearing. With time, a pair shares its time.
        """
        sites = self._likelihood.solver.sites
        residuals = self._likelihood.trend.residuals_from(self._peak.shift)
        return empirical_variogram(
            sites.points, residuals, bins=bins, cutoff=cutoff,
            directions=directions, tolerance=tolerance, time=sites.time,
        )  # fmt: skip

    def flags_at(self, targets: pd.DataFrame) -> tuple[Flag, ...]:
        """The fit's flags, and those that these targets add."""
        return self.flags + self._doubts(self._spread(targets, None))

    def _doubts(self, targets: pd.DataFrame) -> tuple[Flag, ...]:
        model = self.model
        flags = slips.check_targets(
            targets, self.sites, model.coordinates, model.covariates, time=model.time
        )
        return flags + self._likelihood.trend.unsurveyed(targets)

    def predict(
        self,
        targets: pd.DataFrame,
        *,
        quantity: Quantity = "field",
        level: float = 0.95,
        times: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """Each target's ``mean``, ``se``, ``lower`` and ``upper``, after any ``time``."""
        noise, targets = self._noise(quantity), self._spread(targets, times)
        field = prediction.krige_points(self._peak, self._places(targets))
        slips.warn(self._doubts(targets))
        table = _intervals("mean", field.mean, field.variance + noise, level)
        if transform := self.model.box_cox:
            averaged = self.covariance.nugget - noise
            table["mean"] = transform.unbiased(field.mean, field.shortfall + self.covariance.nugget)
            table["se"] = transform.sd(field.mean, field.variance + noise, averaged)
            for end in ("lower", "upper"):
                table[end] = transform.mean(table[end].to_numpy(), averaged)
        if self.times:
            table.insert(0, "time", targets[self.times.column].array)
        return table.set_axis(targets.index)

    def predict_blocks(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        quantity: Quantity = "field",
        observed: pd.DataFrame | None = None,
        level: float = 0.95,
        times: Sequence[Any] | None = None,
        rng: np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """The ``total`` of ``weight`` × value over the cells, and the weighted ``mean``, by zone.

        ``observed`` gives the finite-population total: its rows are units that were measured and
        are added as they are, and the cells are all the other units, each a new observation.
        With time, each has its own rows. Under a transform, errors come from draws by ``rng``.
        """
        quantity = quantity if observed is None else "observation"
        cells = self._spread(cells, times)
        flags, parts = self.flags + self._doubts(cells), []
        for time, rows, counted in self._by_time(cells, observed):
            places, values, ones = self._places(rows), None, None
            if counted is not None:
                values = counted, columns.numbers(counted, self.model.response)
                ones = counted, np.ones(len(counted))
                measured = self.model.coordinates.points(counted, around=self.sites)
                flags += double_counting(measured, places.where.points)
            region, units = (
                Region(rows, zones=zones, weight=weight, counted=c) for c in (values, ones)
            )
            totals = self._totals(places, region, quantity, level, rng)
            means = totals / units.add_up(np.ones((len(rows), 1)))
            index = pd.MultiIndex.from_product(
                [["total", "mean"], region.names], names=["statistic", "zone"]
            )
            parts.append(pd.concat([totals, means]).set_axis(index.swaplevel()).reset_index())
            if self.times:
                parts[-1].insert(1, "time", time)
        return pd.concat(parts, ignore_index=True).assign(flags=flag_codes(flags))

    def _by_time(
        self, cells: pd.DataFrame, observed: pd.DataFrame | None
    ) -> Iterator[tuple[Any, pd.DataFrame, pd.DataFrame | None]]:
        if self.times is None:
            yield None, cells, observed
            return
        of_cells = self.times.of(cells)
        for number, label in zip(*self.times.distinct(cells), strict=True):
            counted = None if observed is None else observed[self.times.of(observed) == number]
            some = counted is not None and len(counted) > 0
            yield label, cells[of_cells == number], counted if some else None

    def _totals(
        self,
        places: prediction.Places,
        region: Region,
        quantity: Quantity,
        level: float,
        rng: np.random.Generator | None,
    ) -> pd.DataFrame:
        noise = self._noise(quantity)
        if (transform := self.model.box_cox) is None:
            sums = prediction.krige_sums(self._peak, places, region.weights)
            variance = sums.variance + noise * region.weights.power(2).sum(axis=1)
            return _intervals("estimate", sums.mean + region.known, variance, level)
        if rng is None:
            raise InputError(
                "Under a transform, the error of a block comes from simulation. Pass a "
                "generator, as in rng=numpy.random.default_rng(1)."
            )
        limits.require_level(level)
        field, rng = prediction.krige_points(self._peak, places), streams.generator(rng)
        means = transform.unbiased(field.mean, field.shortfall + self.covariance.nugget)
        groups = prediction.simulate_field(self._peak, places, _BLOCK_DRAWS, rng)
        draws = np.hstack([region.add_up(self._observe(part, noise, rng)) for _, part in groups])
        lower, upper = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=1)
        estimate, se = region.add_up(means[:, None])[:, 0], draws.std(axis=1, ddof=1)
        return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})

    def _observe(self, field: Array, noise: float, rng: np.random.Generator) -> Array:
        """Draws of the field with the noise added, on the scale of the response."""
        if noise:
            field += rng.normal(scale=np.sqrt(noise), size=field.shape)
        transform = self.model.box_cox
        return transform.mean(field, self.covariance.nugget - noise) if transform else field

    def simulate(
        self,
        targets: pd.DataFrame,
        *,
        draws: int,
        rng: np.random.Generator,
        quantity: Quantity = "field",
        times: Sequence[Any] | None = None,
    ) -> Array:
        """Joint draws with the trend's uncertainty: rows of ``predict`` × draws."""
        if (draws := limits.whole(draws, "draws")) < 1:
            raise InputError(f"'draws' is {draws}, but must be at least 1.")
        limits.require_at_most(draws, limits.MAX_DRAWS, "draws", "Ask for fewer.")
        targets = self._spread(targets, times)
        job = f"{draws:,} draws at {len(targets):,} targets"
        limits.require_memory(16.0 * len(targets) * draws, job, "Ask for fewer draws.")
        noise, rng = self._noise(quantity), streams.generator(rng)
        simulated = np.empty((len(targets), draws))
        for group, part in prediction.simulate_field(self._peak, self._places(targets), draws, rng):
            simulated[:, group] = part
        slips.warn(self._doubts(targets))
        for rows in blocks(len(simulated), draws):
            simulated[rows] = self._observe(simulated[rows], noise, rng)
        return simulated

    def cross_validate(self) -> pd.DataFrame:
        """Each site's ``observed`` value, with the ``mean`` and ``se`` that the others predict.

        The trend is estimated again without the site, and the covariance is not. Under a
        transform, all are on its scale.
        """
        errors = prediction.leave_one_out(self._peak)
        table = pd.DataFrame({"observed": self.model.modelled(self.sites)}, index=self.sites.index)
        table["mean"], table["se"] = table["observed"] - errors.mean, np.sqrt(errors.variance)
        return table.assign(standardised_error=errors.mean / np.sqrt(errors.variance))

    def _noise(self, quantity: Quantity) -> float:
        if quantity not in ("field", "observation"):
            raise InputError(f"'quantity' is '{quantity}', but must be field or observation.")
        return self.covariance.nugget if quantity == "observation" else 0.0

    def _spread(self, targets: pd.DataFrame, times: Sequence[Any] | None) -> pd.DataFrame:
        columns.require(targets, self.model.coordinates.names)
        limits.require_at_most(len(targets), limits.MAX_CELLS, "targets", "Use a coarser grid.")
        if len(targets) == 0:
            raise InputError(f"{columns.source(targets)} has no rows to predict.")
        if self.times is None and times is not None:
            raise InputError("'times' needs a model with 'time': name the sites' column of times.")
        return self.times.spread(targets, times) if self.times else targets

    def _places(self, targets: pd.DataFrame) -> prediction.Places:
        points = self.model.coordinates.points(targets, around=self.sites)
        where = Locations(points, self.times.of(targets) if self.times else None)
        trend = self._likelihood.trend
        return prediction.Places(where, *trend.at(targets), trend.doubt(targets, self._peak.shift))

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.to_dict(),
            "sites": typed_tables.pack(self.sites),
            "estimates": self._peak.values,
            "flags": [vars(flag) for flag in self.flags],
        }


def _intervals(name: str, centre: Array, variance: Array, level: float) -> pd.DataFrame:
    limits.require_level(level)
    se = np.sqrt(variance)
    reach = special.ndtri(0.5 + level / 2) * se
    return pd.DataFrame({name: centre, "se": se, "lower": centre - reach, "upper": centre + reach})
