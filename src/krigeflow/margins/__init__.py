"""The distribution of one plot's amount: a chance of zero, and a family for the rest."""

from krigeflow.margins.fit import MarginFit, MarginModel
from krigeflow.margins.hurdle import Hurdle, Terms

__all__ = ["Hurdle", "MarginFit", "MarginModel", "Terms"]
