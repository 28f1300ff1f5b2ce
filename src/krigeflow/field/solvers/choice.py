"""Choose a solver by the size of the job."""

from typing import Literal, get_args

from krigeflow.field.locations import Where
from krigeflow.field.solvers.base import Solver
from krigeflow.field.solvers.dense import DenseSolver
from krigeflow.problems import InputError, suggest
from krigeflow.support.limits import NEIGHBOURS, is_dense

SolverName = Literal["auto", "dense", "vecchia"]


def require_solver(name: str, neighbours: int | None) -> None:
    """Refuse keys that describe no solver."""
    if name not in (names := get_args(SolverName)):
        raise InputError(f"There is no solver '{name}'. {suggest(name, names)}")
    if neighbours is not None and (neighbours < 1 or neighbours % 1):
        raise InputError(f"'neighbours' is {neighbours}, but must be a positive whole number.")


def choose_solver(
    sites: Where, name: SolverName = "auto", *, neighbours: int | None = None
) -> Solver:
    """The solver for these sites.

    ``"auto"`` is exact for as long as that is quick, while ``"dense"`` is exact throughout or
    refuses the job. ``neighbours`` matters only where the Vecchia solver is chosen.
    """
    require_solver(name, neighbours)
    if is_dense(name, len(sites)):
        return DenseSolver(sites, strict=name == "dense")
    # Numba takes half a second to import, which small jobs need not pay.
    from krigeflow.field.solvers.vecchia import VecchiaSolver

    return VecchiaSolver(sites, neighbours=int(neighbours or NEIGHBOURS))
