"""The settings of a causal model, which know nothing of fitting."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, Self

import pandas as pd

from krigeflow import formulas
from krigeflow.causal.covariance import Network
from krigeflow.causal.graph import Variable
from krigeflow.causal.interactions import SHIFTS, Custom, Diffuse, Interaction, make_interaction
from krigeflow.causal.mesh import Mesh, Region, build_nodes
from krigeflow.causal.priors import Prior, make_prior
from krigeflow.field.graph import causal_order
from krigeflow.field.kernels import make_kernel
from krigeflow.field.solvers import SolverName
from krigeflow.field.solvers.choice import require_solver
from krigeflow.field.structures import changing_terms
from krigeflow.field.terms import Covariance, Term
from krigeflow.field.transform import BoxCox, make_transform
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.problems import InputError, suggest
from krigeflow.saving.fitted import table_to_dict

# A sampler evaluates the likelihood some fifty times as often as a search does.
DEFAULT_NODES = {"ml": 1200, "mcmc": 500}
# What a fit was, if it was saved before there was such a key.
_LATER_KEYS: dict[str, Any] = {
    "marginal": False,
    "time": None,
    "over_time": "independent",
    "solver": "dense",
    "neighbours": None,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """The fields of ``CausalModel``, checked, and the graph that they describe."""

    variables: Sequence[str | Variable]
    interactions: Interaction | Mapping[tuple[str, str], Interaction | None] | None = None
    coordinates: Coordinates = field(default_factory=Coordinates)
    mesh: Mesh = field(default_factory=Mesh)
    errors: Literal["separate", "shared"] = "separate"
    error_correlation: float | None = 0.0
    priors: Mapping[str, Prior] = field(default_factory=dict)
    marginal: bool = False
    transform: str | Mapping[str, Any] | None = None
    time: str | None = None
    over_time: str = "independent"
    solver: SolverName = "auto"
    neighbours: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        causal_order(self.names, self.edges)
        for variable in self.fields:
            formulas.refuse_penalised(variable.mean, "a causal model")
        for (cause, effect), interaction in self.edges.items():
            if not isinstance(interaction, Interaction):
                raise InputError(
                    f"The edge {cause} -> {effect} needs an interaction such as Pointwise() or "
                    f"Custom(function=...), not {interaction!r}."
                )
            if self.solver == "vecchia" and isinstance(interaction, Diffuse):
                raise InputError(
                    f"The edge {cause} -> {effect} ({interaction.name}) is an integral over a "
                    "mesh, which only the dense solver takes. Make it pointwise, or use "
                    "'solver: auto'."
                )
            given = interaction.given(len(self.coordinates.names))
            if self.marginal and (free := [name for name in given if given[name] is None]):
                raise InputError(
                    f"A 'marginal' model has no cross-covariance from which to estimate the edge "
                    f"{cause} -> {effect}. Give its {', '.join(free)}."
                )
        require_solver(self.solver, self.neighbours)
        if self.time in self.names:
            raise InputError(f"'{self.time}' cannot be both the 'time' and a variable.")
        own = [name for b in self.edges.values() if isinstance(b, Custom) for name in b.parameters]
        _check_priors(self.priors, self.names, self.innovations, own)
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
        fields = [Variable(v) if isinstance(v, str) else v for v in listed]
        names, given = [v.name for v in fields], self.transform
        if not isinstance(given, Mapping) or ("box_cox" in given and "box_cox" not in names):
            make_transform(given)
            given = dict.fromkeys(names, given)
        for name in given.keys() - set(names):
            hint = suggest(str(name), [*names, "box_cox"])
            raise InputError(f"'transform' names '{name}', which is not a variable. {hint}")
        return [replace(v, transform=v.transform or given.get(v.name)) for v in fields]

    @cached_property
    def transforms(self) -> list[BoxCox | None]:
        """Each variable's transform, if it has one."""
        return [make_transform(variable.transform) for variable in self.fields]

    @cached_property
    def innovations(self) -> list[Covariance]:
        """The terms of each variable given its causes, with what is known of them."""
        keys = self.time, self.over_time
        return [
            Covariance(
                (
                    Term(v.kernel, v.variance),
                    *changing_terms(v.kernel, *keys, v.changing, v.correlation),
                )
            )
            for v in self.fields
        ]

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
    def links(self) -> dict[tuple[str, str], Interaction]:
        """The edges along which one variable tells of another. A marginal model has none."""
        return {} if self.marginal else self.edges

    @property
    def covariates(self) -> list[str]:
        """The columns that the means use."""
        return formulas.variables(*(variable.mean for variable in self.fields))

    @property
    def used_columns(self) -> list[str]:
        """Every column of the sites that the model reads."""
        names = [*self.coordinates.names, *self.names, *self.covariates, self.time]
        return [name for name in dict.fromkeys(names) if name is not None]

    def network(self, region: Region, *, budget: int = DEFAULT_NODES["ml"]) -> Network:
        """The graph on this model's mesh over a region."""
        index = self.names.index
        edges = {(index(cause), index(effect)): b for (cause, effect), b in self.edges.items()}
        diffuse = any(isinstance(b, Diffuse) for b in edges.values())
        nodes = build_nodes(self.mesh, region, budget=budget) if diffuse else None
        return Network(causal_order(self.names, self.edges), edges, nodes, self.marginal)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values."""
        nodes = self.mesh.nodes
        if not isinstance(nodes, str):
            nodes = table_to_dict(nodes[self.coordinates.names])
        return {
            "variables": [variable.to_dict() for variable in self.fields],
            "interactions": [[*edge, b.to_dict()] for edge, b in self.edges.items()],
            "coordinates": asdict(self.coordinates),
            "mesh": {"spacing": self.mesh.spacing, "margin": self.mesh.margin, "nodes": nodes},
            "errors": self.errors,
            "error_correlation": self.error_correlation,
            "priors": {key: prior.to_dict() for key, prior in self.priors.items()},
            **{key: getattr(self, key) for key in _LATER_KEYS},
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
            **{key: stored.get(key, before) for key, before in _LATER_KEYS.items()},
        )


def _check_priors(
    priors: Mapping[str, Prior],
    names: Sequence[str],
    innovations: Sequence[Covariance],
    own: Sequence[str],
) -> None:
    """Raise if a prior is for no parameter that a model of these variables could have."""
    single = ["variance", "nugget_variance", "range", "smoothness", "ratio"]
    single += [name for each in innovations for name in each.parameters if "changing" in name]
    on_edges = ["amplitude", "radius", *SHIFTS, *own]
    pairs = [(a, b) for a in names for b in names if a != b]
    known = [*single, *on_edges, "shift", "error_correlation"]
    known += [f"{name}[{variable}]" for name in single for variable in names]
    known += [f"{name}[{a}->{b}]" for name in on_edges for a, b in pairs]
    known += [f"error_correlation[{a},{b}]" for a, b in combinations(names, 2)]
    for key in priors:
        if key not in known:
            raise InputError(
                f"There is no parameter '{key}' to put a prior on. {suggest(key, known)}"
            )
