"""Solvers for Gaussian fields, behind one interface."""

from krigeflow.field.terms import Covariance
from krigeflow.solvers.base import (
    Conditional,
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
