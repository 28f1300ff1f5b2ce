"""Solvers for Gaussian fields, behind one interface."""

from krigeflow.solvers.base import (
    Conditional,
    Covariance,
    Factor,
    Sampler,
    SingularCovarianceError,
    Solver,
)
from krigeflow.solvers.choice import SolverName, choose_solver

__all__ = [
    "Conditional",
    "Covariance",
    "Factor",
    "Sampler",
    "SingularCovarianceError",
    "Solver",
    "SolverName",
    "choose_solver",
]
