"""Responses on a directed acyclic graph, as terms with loadings.

Each response is its own independent innovation W plus its causes' pointwise action, Y = AY + W.
So Y = (I − A)⁻¹W, and every term of the innovation k has the column k of that inverse as loadings.
"""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from krigeflow.field.links import SamePlot
from krigeflow.field.terms import NUGGET, Covariance, Term
from krigeflow.problems import InputError, suggest
from krigeflow.support.arrays import Array


def causal_order(names: Sequence[str], edges: Iterable[tuple[str, str]]) -> list[int]:
    """The positions of the variables, with every cause before its effects."""
    if not names:
        raise InputError("A causal model needs at least one variable.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The variable '{repeated[0]}' is listed twice.")
    sorter: TopologicalSorter[str] = TopologicalSorter({name: [] for name in names})
    for cause, effect in edges:
        for name in (cause, effect):
            if name not in names:
                raise InputError(
                    f"The edge {cause} -> {effect} names '{name}', which is not one of the "
                    f"variables. {suggest(name, names)}"
                )
        sorter.add(effect, cause)
    try:
        return [names.index(name) for name in sorter.static_order()]
    except CycleError as error:
        raise InputError(
            f"The graph has a cycle: {' -> '.join(error.args[1])}. Remove one of these edges."
        ) from None


def total_effects(amplitudes: Array) -> Array:
    """(I − A)⁻¹, for A of effects × causes. As a sum over paths, it is 0 where there is none."""
    total = identity = np.eye(len(amplitudes))
    for _ in amplitudes[1:]:
        total = identity + amplitudes @ total
    return total


def term_name(response: int, name: str) -> str:
    """What a term of a response's own innovation is called among those of all the responses."""
    return f"{response}:{name}"


def loaded(term: Term, response: int, loadings: Array) -> Term:
    """A term of a response's own innovation, as it shows in all the responses."""
    return Term(
        term.kernel,
        term.variance,
        term.link,
        term_name(response, term.name),
        tuple(loadings.tolist()),
    )


def nugget_term(variance: float) -> Term:
    """A nugget that loadings can spread over the responses of a plot."""
    return Term(None, variance, SamePlot(), NUGGET)


def joined(
    own: Sequence[Covariance], amplitudes: Array, *, unit_variance: bool = False
) -> Covariance:
    """The covariance of Y, where W has the terms and the nugget of each of ``own``.

    With ``unit_variance``, each response is then divided by its standard deviation.
    """
    effects = total_effects(amplitudes)
    if unit_variance:
        effects = effects / np.sqrt(effects**2 @ [w.variance + w.nugget for w in own])[:, None]
    terms = (
        loaded(term, k, effects[:, k])
        for k, innovation in enumerate(own)
        for term in (*innovation.terms, nugget_term(innovation.nugget))
    )
    return Covariance(tuple(terms))
