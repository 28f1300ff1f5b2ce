"""Figures of causal models."""

from krigeflow.figures.causal.fields import data, mesh, predictions
from krigeflow.figures.causal.inference import comparison, traces
from krigeflow.figures.causal.labels import Labels
from krigeflow.figures.causal.structure import covariance, graph, interaction, overview

__all__ = [
    "Labels",
    "comparison",
    "covariance",
    "data",
    "graph",
    "interaction",
    "mesh",
    "overview",
    "predictions",
    "traces",
]
