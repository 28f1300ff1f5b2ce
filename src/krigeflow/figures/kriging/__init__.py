"""The figures of a kriging study."""

from krigeflow.figures.kriging.labels import Labels
from krigeflow.figures.kriging.model import cross_validation, overview, profile_surface
from krigeflow.figures.kriging.normal import conditioning, density_surface
from krigeflow.figures.kriging.results import blocks, predictions, simulations
from krigeflow.figures.kriging.variograms import variogram

__all__ = [
    "Labels",
    "blocks",
    "conditioning",
    "cross_validation",
    "density_surface",
    "overview",
    "predictions",
    "profile_surface",
    "simulations",
    "variogram",
]
