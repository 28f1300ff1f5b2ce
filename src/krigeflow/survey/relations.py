"""How the responses of one survey are related: edges of a graph, parts of a whole, and ratios."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from krigeflow.problems import InputError, suggest

Edges = Sequence[tuple[str, str]]
"""Each is (cause, effect)."""
Parts = Mapping[str, Sequence[str]]
"""For a whole, the responses that add up to it."""
Ratios = Mapping[str, Sequence[str]]
"""For a ratio's name, its numerator and its denominator."""
OWN_KEYS = ("zero", "positive", "margin", "upper_limit", "catchability")
"""The settings in which the responses of one model may differ."""


def checked_responses(response: Any) -> list[str]:
    """The names of one column, or of several different ones."""
    names = [response] if isinstance(response, str) else response
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, set) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "'response' must be the name of a column, or a list of names, as text. If these are "
            "the values, add them to the table as a column. If a column's name is a number, use "
            "plots.rename(columns=str)."
        )
    if twice := _repeated(names):
        raise InputError(f"'response' lists '{twice[0]}' twice. Remove one.")
    return names


def checked_own(responses: Sequence[str], by_response: Any) -> dict[str, dict[str, Any]]:
    """The settings that some responses have of their own."""
    own = {} if by_response is None else by_response
    if not (isinstance(own, Mapping) and all(isinstance(each, Mapping) for each in own.values())):
        raise InputError(f"'by_response' is {own!r}, but must be like {{name: {{zero: '1'}}}}.")
    _require_responses("by_response", own, responses)
    for key in (key for each in own.values() for key in each if key not in OWN_KEYS):
        raise InputError(f"The responses cannot differ in '{key}'. {suggest(key, OWN_KEYS)}")
    return {name: dict(each) for name, each in own.items()}


def checked_graph(responses: Sequence[str], graph: Edges | None) -> tuple[tuple[str, str], ...]:
    """The edges, each once and without a cycle."""
    if graph is not None and not (_is_list(graph) and all(_is_list(e, 2) for e in graph)):
        raise InputError(f"'graph' is {graph!r}, but must be a list of [cause, effect] pairs.")
    edges = tuple((cause, effect) for cause, effect in graph or ())
    _require_responses("graph", [name for edge in edges for name in edge], responses)
    if twice := _repeated(edges):
        raise InputError(f"'graph' lists the edge {' -> '.join(twice[0])} twice. Remove one.")
    _in_order("graph", edges)
    return edges


def checked_parts(responses: Sequence[str], parts: Parts | None) -> dict[str, list[str]]:
    """The parts of each whole. A whole that is itself a part comes after its own whole."""
    if parts is None:
        return {}
    if not (isinstance(parts, Mapping) and all(_is_list(own) and own for own in parts.values())):
        raise InputError(f"'parts' is {parts!r}, but must be like {{whole: [part, part]}}.")
    every = [part for own in parts.values() for part in own]
    _require_responses("parts", [*parts, *every], responses)
    if twice := _repeated(every):
        raise InputError(
            f"'parts' lists '{twice[0]}' twice, but a response can be a part of one whole only. "
            "For its share of another, use 'ratios'."
        )
    order = _in_order("parts", [(whole, part) for whole, own in parts.items() for part in own])
    return {whole: list(parts[whole]) for whole in order if whole in parts}


def checked_ratios(responses: Sequence[str], ratios: Ratios | None) -> dict[str, tuple[str, str]]:
    """Each ratio's numerator and denominator."""
    if ratios is None:
        return {}
    if not (isinstance(ratios, Mapping) and all(_is_list(pair, 2) for pair in ratios.values())):
        raise InputError(
            f"'ratios' is {ratios!r}, but must be like {{name: [numerator, denominator]}}."
        )
    for name, (above, below) in ratios.items():
        _require_responses("ratios", [above, below], responses)
        if above == below:
            raise InputError(f"The ratio '{name}' divides '{above}' by itself. Name two responses.")
    return {name: (above, below) for name, (above, below) in ratios.items()}


def _is_list(value: Any, length: int | None = None) -> bool:
    return isinstance(value, list | tuple) and length in (None, len(value))


def _repeated(items: Iterable[Any]) -> list[Any]:
    return [item for item, count in Counter(items).items() if count > 1]


def _require_responses(key: str, names: Iterable[str], responses: Sequence[str]) -> None:
    for name in names:
        if name not in responses:
            raise InputError(
                f"'{key}' names '{name}', which is not listed under 'response'. "
                f"{suggest(str(name), responses)}"
            )


def _in_order(key: str, edges: Edges) -> list[str]:
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for first, second in edges:
        sorter.add(second, first)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"'{key}' has a cycle: {circle}. Remove one of its steps.") from None
