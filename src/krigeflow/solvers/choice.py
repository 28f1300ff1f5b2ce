"""Choose a solver by the size of the job."""

from typing import Literal

from krigeflow.arrays import Array
from krigeflow.solvers.base import Solver
from krigeflow.solvers.dense import DenseSolver

SolverName = Literal["auto", "dense", "vecchia"]


def choose_solver(
    points: Array, name: SolverName = "auto", *, neighbours: int | None = None
) -> Solver:
    """The solver for these sites."""
    return DenseSolver(points, strict=name == "dense")
