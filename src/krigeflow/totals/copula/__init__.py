"""The zero-inflated Gaussian copula, and regional totals from it."""

from krigeflow.totals.copula.model import CopulaFit, CopulaModel
from krigeflow.totals.copula.totals import Totals

__all__ = ["CopulaFit", "CopulaModel", "Totals"]
