"""Kriging: a Gaussian process with a linear trend, fitted by profile likelihood."""

from krigeflow.kriging.fit import KrigingFit
from krigeflow.kriging.model import KrigingModel

__all__ = ["KrigingFit", "KrigingModel"]
