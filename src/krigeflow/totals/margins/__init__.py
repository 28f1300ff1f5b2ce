"""The distribution of one plot's amount: a chance of zero, and a family for the rest."""

from krigeflow.totals.margins.fit import MarginFit, MarginModel
from krigeflow.totals.margins.hurdle import Hurdle, Terms

__all__ = ["Hurdle", "MarginFit", "MarginModel", "Terms"]
