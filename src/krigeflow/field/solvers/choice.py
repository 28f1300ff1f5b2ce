"""Choose a solver by the size of the job."""

from typing import Literal, get_args

from krigeflow.field.locations import Where
from krigeflow.field.solvers.base import Solver
from krigeflow.field.solvers.dense import DenseSolver
from krigeflow.problems import InputError, suggest

SolverName = Literal["auto", "dense", "vecchia"]

MAX_AUTO_DENSE = 1500


def choose_solver(
    sites: Where, name: SolverName = "auto", *, neighbours: int | None = None
) -> Solver:
    """The solver for these sites.

    ``"auto"`` is exact for as long as that is quick, while ``"dense"`` is exact throughout or
    refuses the job. ``neighbours`` matters only where the Vecchia solver is chosen.
    """
    if name not in (names := get_args(SolverName)):
        raise InputError(f"There is no solver '{name}'. {suggest(name, names)}")
    if neighbours is not None and (neighbours < 1 or neighbours % 1):
        raise InputError(f"'neighbours' is {neighbours}, but must be a positive whole number.")
    if name == "dense" or (name == "auto" and len(sites) <= MAX_AUTO_DENSE):
        return DenseSolver(sites, strict=name == "dense")
    # Numba takes half a second to import, which small jobs need not pay.
    from krigeflow.field.solvers.vecchia import NEIGHBOURS, VecchiaSolver

    return VecchiaSolver(sites, neighbours=int(neighbours or NEIGHBOURS))
