"""The public name of the variograms."""

from krigeflow.field.variograms import empirical_variogram, fit_variogram

__all__ = ["empirical_variogram", "fit_variogram"]
