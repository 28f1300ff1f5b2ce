"""The zero-inflated Gaussian copula, and regional totals from it."""

from krigeflow.copula.model import CopulaFit, CopulaModel
from krigeflow.copula.totals import Totals

__all__ = ["CopulaFit", "CopulaModel", "Totals"]
