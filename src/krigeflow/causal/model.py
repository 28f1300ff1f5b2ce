"""A causal model: variables on a graph, an interaction on each edge, and measurement errors."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import columns, formulas, limits, slips, streams
from krigeflow.arrays import Array
from krigeflow.causal.covariance import Network, SiteCovariance, State
from krigeflow.causal.fit import CausalFit
from krigeflow.causal.graph import Variable, causal_order
from krigeflow.causal.interactions import Custom, Diffuse, Interaction, make_interaction
from krigeflow.causal.likelihood import Likelihood
from krigeflow.causal.maximum import MaximumLikelihood
from krigeflow.causal.mesh import Mesh, Region, build_nodes
from krigeflow.causal.parameters import ParameterSpace, check_priors
from krigeflow.causal.posterior import Chain, Posterior, run_chain
from krigeflow.causal.priors import Prior, make_prior
from krigeflow.fitted import table_to_dict
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.kernels import make_kernel
from krigeflow.problems import Flag, InputError
from krigeflow.solvers.dense import square_root

# A sampler evaluates the likelihood some fifty times as often as a search does.
_DEFAULT_NODES = {"ml": 1200, "mcmc": 500}


@dataclass(frozen=True, kw_only=True, eq=False)
class CausalModel:
    """E(Y_q(s) | causes) = μ_q(s) + Σ_r ∫ b_qr(s, v) {Y_r(v) − μ_r(v)} dv, measured with error.

    ``interactions`` maps (cause, effect) to an interaction function. A single function joins
    each variable to every later one, and ``None`` leaves the variables independent. With
    ``errors="shared"`` all variables have one error variance. ``error_correlation`` is that
    of two errors in one row of the table, and ``None`` estimates it for each pair of variables.
    ``priors`` are keyed by a parameter's name, or by a label such as ``"range[pressure]"``.
    """

    variables: Sequence[str | Variable]
    interactions: Interaction | Mapping[tuple[str, str], Interaction | None] | None = None
    coordinates: Coordinates = field(default_factory=Coordinates)
    mesh: Mesh = field(default_factory=Mesh)
    errors: Literal["separate", "shared"] = "separate"
    error_correlation: float | None = 0.0
    priors: Mapping[str, Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        causal_order(self.names, self.edges)
        for (cause, effect), interaction in self.edges.items():
            if not isinstance(interaction, Interaction):
                raise InputError(
                    f"The edge {cause} -> {effect} needs an interaction such as Pointwise() or "
                    f"Custom(function=...), not {interaction!r}."
                )
            interaction.given(len(self.coordinates.names))
        own = [name for b in self.edges.values() if isinstance(b, Custom) for name in b.parameters]
        check_priors(self.priors, self.names, own)
        if self.errors not in ("separate", "shared"):
            raise InputError(f"'errors' must be 'separate' or 'shared', not '{self.errors}'.")
        if self.errors == "shared" and len({v.nugget_variance for v in self.fields}) > 1:
            raise InputError(
                "With shared errors, give all variables one 'nugget_variance' or none."
            )
        least = -1 / max(len(self.names) - 1, 1)
        if self.error_correlation is not None and not least < self.error_correlation < 1:
            raise InputError(f"'error_correlation' must lie between {least:.3g} and 1.")

    @cached_property
    def fields(self) -> list[Variable]:
        """The variables, each with its settings."""
        listed = [self.variables] if isinstance(self.variables, str) else self.variables
        return [Variable(v) if isinstance(v, str) else v for v in listed]

    @cached_property
    def names(self) -> list[str]:
        """The variables' columns."""
        return [variable.name for variable in self.fields]

    @cached_property
    def edges(self) -> dict[tuple[str, str], Interaction]:
        """The interaction of each (cause, effect)."""
        given = self.interactions
        if not isinstance(given, Mapping):
            given = dict.fromkeys(combinations(self.names, 2), given)
        return {edge: b for edge, b in given.items() if b is not None}

    @property
    def covariates(self) -> list[str]:
        """The columns that the means use."""
        return formulas.variables(*(variable.mean for variable in self.fields))

    def network(self, region: Region, *, budget: int = _DEFAULT_NODES["ml"]) -> Network:
        """The graph on this model's mesh over a region."""
        index = self.names.index
        edges = {(index(cause), index(effect)): b for (cause, effect), b in self.edges.items()}
        diffuse = any(isinstance(b, Diffuse) for b in edges.values())
        nodes = build_nodes(self.mesh, region, budget=budget) if diffuse else None
        return Network(causal_order(self.names, self.edges), edges, nodes)

    def likelihood(self, sites: pd.DataFrame, *, inference: str = "ml") -> Likelihood:
        """The model bound to a table, which is checked but not yet fitted."""
        return Likelihood(self, sites, budget=_DEFAULT_NODES[inference])

    def fit(self, sites: pd.DataFrame) -> CausalFit:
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
    ) -> CausalFit:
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

    def combine(self, sites: pd.DataFrame, chains: Sequence[Chain]) -> CausalFit:
        """The fit from chains that were run apart."""
        posterior = Posterior(self.likelihood(sites, inference="mcmc"), chains)
        return CausalFit(posterior, doubts=self._doubts(sites))

    def _doubts(self, sites: pd.DataFrame) -> tuple[Flag, ...]:
        columns.require(sites, self.names)
        return slips.check_sites(
            sites.dropna(subset=self.names, how="all"), self.coordinates, self.names
        )

    def _known(self, places: pd.DataFrame) -> tuple[Array, State]:
        region = Region(self.coordinates, places)
        size = len(places) * len(self.names)
        job = f"The covariance of {len(self.names)} variables at {len(places):,} places"
        limits.require_memory(8 * 6 * size**2, job, "Use fewer places.")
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

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values."""
        nodes = self.mesh.nodes
        if not isinstance(nodes, str):
            nodes = table_to_dict(nodes[self.coordinates.names])
        return {
            "variables": [asdict(v) | {"kernel": v.kernel.to_dict()} for v in self.fields],
            "interactions": [[*edge, b.to_dict()] for edge, b in self.edges.items()],
            "coordinates": asdict(self.coordinates),
            "mesh": {"spacing": self.mesh.spacing, "margin": self.mesh.margin, "nodes": nodes},
            "errors": self.errors,
            "error_correlation": self.error_correlation,
            "priors": {key: prior.to_dict() for key, prior in self.priors.items()},
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        mesh = dict(stored["mesh"])
        if not isinstance(mesh["nodes"], str):
            mesh["nodes"] = pd.DataFrame(mesh["nodes"])
        return cls(
            variables=[
                Variable(**v | {"kernel": make_kernel(**v["kernel"])}) for v in stored["variables"]
            ],
            interactions={(a, b): make_interaction(**c) for a, b, c in stored["interactions"]},
            coordinates=Coordinates(**stored["coordinates"]),
            mesh=Mesh(**mesh),
            errors=stored["errors"],
            error_correlation=stored["error_correlation"],
            priors={key: make_prior(**prior) for key, prior in stored["priors"].items()},
        )
