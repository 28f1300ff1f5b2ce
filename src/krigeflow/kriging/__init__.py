"""Kriging: a Gaussian process with a linear trend, fitted by profile likelihood."""

from krigeflow.kriging.model import KrigingFit, KrigingModel
from krigeflow.kriging.settings import Structure

__all__ = ["KrigingFit", "KrigingModel", "Structure"]
