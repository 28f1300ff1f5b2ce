"""The variables, and the directed acyclic graph that joins them."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from graphlib import CycleError, TopologicalSorter

from krigeflow.field.kernels import Kernel, Matern, as_kernel
from krigeflow.problems import InputError, suggest


@dataclass(frozen=True)
class Variable:
    """A column of the table, with the covariance that is left once its causes are known.

    ``mean`` is a formula for the variable's own (marginal) mean, and ``"0"`` makes it zero.
    ``variance`` and ``nugget_variance`` are estimated unless they are given.
    """

    name: str
    _: KW_ONLY
    kernel: Kernel = field(default_factory=lambda: Matern(smoothness=1.5))
    mean: str = "1"
    variance: float | None = None
    nugget_variance: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        for name in ("variance", "nugget_variance"):
            value = getattr(self, name)
            if value is not None and not value >= 0:
                raise InputError(f"The '{name}' of '{self.name}' cannot be {value}.")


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
