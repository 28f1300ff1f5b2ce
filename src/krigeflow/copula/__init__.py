"""The zero-inflated Gaussian copula, and regional totals from it."""

from krigeflow.copula.fit import CopulaFit
from krigeflow.copula.model import CopulaModel
from krigeflow.copula.totals import Totals

__all__ = ["CopulaFit", "CopulaModel", "Totals"]
