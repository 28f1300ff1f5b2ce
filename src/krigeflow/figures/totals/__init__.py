"""Figures of a study of totals."""

from krigeflow.figures.totals.model import overview

__all__ = ["overview"]
