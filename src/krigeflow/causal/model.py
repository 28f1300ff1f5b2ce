"""A causal model: variables on a graph, an interaction on each edge, and measurement errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.causal.covariance import SiteCovariance, State
from krigeflow.causal.fit import Results
from krigeflow.causal.likelihood import Likelihood
from krigeflow.causal.maximum import MaximumLikelihood
from krigeflow.causal.mesh import Region
from krigeflow.causal.parameters import ParameterSpace
from krigeflow.causal.posterior import Chain, Posterior, run_chain
from krigeflow.causal.settings import DEFAULT_NODES, Settings
from krigeflow.field.solvers.dense import square_root
from krigeflow.problems import Flag, InputError
from krigeflow.saving import typed_tables
from krigeflow.support import columns, limits, streams
from krigeflow.support.arrays import Array
from krigeflow.survey import slips
from krigeflow.survey.normality import check_normality


@dataclass(frozen=True, kw_only=True, eq=False)
class CausalModel(Settings):
    """E(Y_q(s) | causes) = μ_q(s) + Σ_r ∫ b_qr(s, v) {Y_r(v) − μ_r(v)} dv, measured with error.

    ``interactions`` maps (cause, effect) to an interaction function. A single function joins
    each variable to every later one, and ``None`` leaves the variables independent. With
    ``errors="shared"`` all variables have one error variance. ``error_correlation`` is that
    of two errors in one row of the table, and ``None`` estimates it for each pair of variables.
    ``priors`` are keyed by a parameter's name, or by a label such as ``"range[pressure]"``.
    ``marginal`` keeps each variable's whole covariance, such as C₂₂, and drops those between the
    variables: kriging, as a rival to cokriging.
    """

    def likelihood(self, sites: pd.DataFrame, *, inference: str = "ml") -> Likelihood:
        """The model bound to a table, which is checked but not yet fitted."""
        return Likelihood(self, sites, budget=DEFAULT_NODES[inference])

    def fit(self, sites: pd.DataFrame) -> "CausalFit":
        """Maximise the likelihood. An empty cell means that the variable was not measured there."""
        doubts, sites = self._doubts(sites), formulas.unmarked(sites)
        return CausalFit(MaximumLikelihood.find(self.likelihood(sites)), doubts=doubts)

    def sample(
        self,
        sites: pd.DataFrame,
        *,
        rng: np.random.Generator,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 750,
        thin: int = 4,
    ) -> "CausalFit":
        """Sample the posterior. Each of the ``warmup`` and the kept ``draws`` is ``thin`` steps."""
        chains, draws = limits.whole(chains, "chains"), limits.whole(draws, "draws")
        warmup, thin = limits.whole(warmup, "warmup"), limits.whole(thin, "thin")
        if chains < 2:
            raise InputError("At least 2 'chains' are needed to tell whether they have mixed.")
        self._doubts(sites)
        sites = formulas.unmarked(sites)
        likelihood = self.likelihood(sites, inference="mcmc")
        runs = [
            run_chain(likelihood, draws=draws, warmup=warmup, thin=thin, rng=own)
            for own in streams.generator(rng).spawn(chains)
        ]
        return self.combine(sites, runs)

    def combine(self, sites: pd.DataFrame, chains: Sequence[Chain]) -> "CausalFit":
        """The fit from chains that were run apart."""
        posterior = Posterior(self.likelihood(sites, inference="mcmc"), chains)
        return CausalFit(posterior, doubts=self._doubts(sites))

    def _doubts(self, sites: pd.DataFrame) -> tuple[Flag, ...]:
        columns.require(sites, self.names)
        measured = sites.dropna(subset=self.names, how="all")
        flags = slips.check_sites(measured, self.coordinates, self.names, self.covariates)
        for name in self.names:
            flags += check_normality(measured, name, skew_remedy="Model its logarithm instead.")
        return flags

    def _known(self, places: pd.DataFrame) -> tuple[Array, State]:
        region = Region(self.coordinates, places)
        needed = limits.causal_covariance_bytes(len(places), variables=len(self.names))
        job = f"The covariance of {len(self.names)} variables at {len(places):,} places"
        limits.require_memory(needed, job, "Use fewer places.")
        network = self.network(region)
        space = ParameterSpace(self, region, network, np.ones(len(self.names)))
        if space.free:
            unknown = ", ".join(parameter.label for parameter in space.free)
            raise InputError(f"The model has no value yet for {unknown}. Give them, or fit it.")
        state = space.state(np.empty(0))
        return SiteCovariance(network, region.sites)(state), state

    def covariance(self, places: pd.DataFrame) -> Array:
        """The covariance of the fields, by variable and then by row. No parameter may be free."""
        return self._known(places)[0]

    def simulate(self, places: pd.DataFrame, *, rng: np.random.Generator) -> pd.DataFrame:
        """``places`` with each variable's measurement, and its field (mean 0) as true_<name>."""
        rng = streams.generator(rng)
        covariance, state = self._known(places)
        # At unit variance, so that a variable in small units is not lost in rounding.
        fields, errors = (
            (sd := np.sqrt(matrix.diagonal()).clip(1e-150))[:, None]
            * square_root(matrix / np.outer(sd, sd))
            @ rng.standard_normal((len(matrix), count))
            for matrix, count in [(covariance, 1), (state.noise, len(places))]
        )
        table = places.copy()
        for name, field_, error in zip(
            self.names, fields.reshape(errors.shape), errors, strict=True
        ):
            table[name], table[f"true_{name}"] = field_ + error, field_
        return table


class CausalFit(Results):
    """The result of ``CausalModel.fit`` or ``CausalModel.sample``."""

    model: CausalModel

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        sites = typed_tables.unpack(stored["sites"])
        inference = stored["inference"]
        likelihood = CausalModel.from_dict(stored["model"]).likelihood(sites, inference=inference)
        kind = Posterior if inference == "mcmc" else MaximumLikelihood
        doubts = tuple(Flag(**flag) for flag in stored["flags"])
        return cls(kind.from_dict(likelihood, stored["estimates"]), stored["resolution"], doubts)
