"""Solvers for Gaussian fields, behind one interface."""

from krigeflow.field.solvers.base import (
    Conditional,
    Factor,
    Sampler,
    SingularCovarianceError,
    Solver,
)
from krigeflow.field.solvers.choice import SolverName, choose_solver
from krigeflow.field.terms import Covariance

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
