"""Kriging: a Gaussian process with a linear trend, fitted by profile likelihood."""

from krigeflow.field.structures import Structure
from krigeflow.kriging.model import KrigingFit, KrigingModel

__all__ = ["KrigingFit", "KrigingModel", "Structure"]
