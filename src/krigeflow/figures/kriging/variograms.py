"""The residuals' variogram, in all directions together or in each, with the fitted model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from krigeflow.field.variograms import VariogramFit
from krigeflow.figures import style
from krigeflow.figures.common import distance_axis
from krigeflow.figures.kriging.labels import PLAIN, Labels
from krigeflow.figures.style import BLUE, GREY, RED, panels, styled, with_unit
from krigeflow.kriging import KrigingFit
from krigeflow.kriging.diagnostics import model_semivariance
from krigeflow.support.arrays import Array


@styled
def variogram(
    fit: KrigingFit, bins: pd.DataFrame, models: pd.DataFrame, labels: Labels = PLAIN
) -> Figure:
    """The variogram, with a panel for each direction; ``models`` are ``variogram_models``."""
    if "direction" not in bins or bins.empty:
        figure, (ax,) = panels(size=(4.6, 3.3))
        all_directions(ax, fit, bins, models, labels)
        return figure
    directions = list(bins.groupby("direction", sort=False))
    figure, axes = style.panels_for(
        len(directions), size=(3.3, 2.6), least=1.5, sharex=True, sharey=True
    )
    grid = _grid(fit, bins)
    for ax, (_, part) in zip(axes, directions, strict=True):
        bearing = part["direction"].iloc[0]
        _dots(ax, part, bins["pairs"].max())
        ax.plot(grid, model_semivariance(fit, grid, bearing), color="black", label="Model")
        ax.set_title(f"Bearing {bearing:g}°")
    for ax in axes:
        _frame(ax, fit, grid, labels)
    style.legend(figure)
    return figure


def all_directions(
    ax: Axes, fit: KrigingFit, bins: pd.DataFrame, models: pd.DataFrame, labels: Labels
) -> None:
    """Draw the variogram of all pairs, with the model and the least-squares fit."""
    kernels = [term.kernel for term in fit.covariance.terms if term.kernel]
    turned, grid = [each for each in kernels if not each.isotropic], _grid(fit, bins)
    _dots(ax, bins, bins["pairs"].max())
    if turned:
        angle = turned[0].value("angle")
        along = f"Model, at bearing {angle:.0f}°"
        ax.plot(grid, model_semivariance(fit, grid, angle), color="black", label=along)
        ax.plot(
            grid, model_semivariance(fit, grid, angle + 90), ":", color=RED, label="Model, across"
        )
    else:
        name = f"Model ({' + '.join(each.name for each in kernels)})"
        ax.plot(grid, model_semivariance(fit, grid), color="black", label=name)
    for source, nugget, variance, reach in models.iloc[:, :4].itertuples(index=False):
        if source == "least_squares":
            curve = VariogramFit(replace(kernels[0], range=reach), nugget, variance).semivariance
            ax.plot(grid, curve(grid), "--", color=GREY, linewidth=1, label="Least-squares fit")
    _frame(ax, fit, grid, labels)
    style.legend(ax)


def _grid(fit: KrigingFit, bins: pd.DataFrame) -> Array:
    longest = max(bins["distance"], default=fit.covariance.kernel.value("range"))
    return np.linspace(0, 1.03 * longest, 200)


def _dots(ax: Axes, bins: pd.DataFrame, most_pairs: int) -> None:
    sizes = 6 + 34 * bins["pairs"] / most_pairs
    ax.scatter(bins["distance"], bins["semivariance"], sizes, color=BLUE, label="Residuals")


def _frame(ax: Axes, fit: KrigingFit, grid: Array, labels: Labels) -> None:
    transform = fit.model.box_cox
    unit = f"{transform.name} scale" if transform else labels.squared_unit
    ax.set(ylabel=with_unit("Semivariance", unit), xlim=(0, grid[-1]), ylim=(0, None))
    distance_axis(ax, labels.distance_unit(fit))
