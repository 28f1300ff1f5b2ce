"""What a kriging fit looks like: its variogram, its likelihood and its cross-validation."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from krigeflow.figures import maps
from krigeflow.figures.common import distance_axis, qq_plot
from krigeflow.figures.kriging.labels import PLAIN, Labels
from krigeflow.figures.style import (
    BLUE,
    GREY,
    RED,
    SEQUENTIAL,
    panels,
    plain_log_axis,
    styled,
    with_unit,
)
from krigeflow.kriging import KrigingFit
from krigeflow.kriging.diagnostics import variogram_models
from krigeflow.variogram import VariogramFit


@styled
def overview(fit: KrigingFit) -> Figure:
    """The sites, the residuals' variogram with the model, and the cross-validation."""
    figure, axes = panels(2, 2, size=(3.8, 3.1))
    coordinates, validation = fit.model.coordinates, fit.cross_validate()
    xy, values = maps.positions(fit.sites, coordinates), validation["observed"].to_numpy()
    maps.paint(axes[0], xy, values, label=fit.model.response, dots=True)
    maps.frame(axes[0], coordinates)
    bins = fit.variogram()
    _variogram(axes[1], fit, bins, variogram_models(fit, bins), PLAIN)
    _cross_validation(axes[2], axes[3], validation, fit.model.response)
    return figure


@styled
def variogram(
    fit: KrigingFit, bins: pd.DataFrame, models: pd.DataFrame, labels: Labels = PLAIN
) -> Figure:
    """The residuals' variogram, with the curves in ``diagnostics.variogram_models``."""
    figure, (ax,) = panels(size=(4.6, 3.3))
    _variogram(ax, fit, bins, models, labels)
    return figure


def _variogram(
    ax: Axes, fit: KrigingFit, bins: pd.DataFrame, models: pd.DataFrame, labels: Labels
) -> None:
    kernel = fit.covariance.kernel
    sizes = 6 + 34 * bins["pairs"] / bins["pairs"].max()
    ax.scatter(bins["distance"], bins["semivariance"], sizes, color=BLUE, label="Residuals")
    grid = np.linspace(0, 1.03 * max(bins["distance"], default=kernel.value("range")), 200)
    for source, nugget, variance, reach in models.iloc[:, :4].itertuples(index=False):
        curve = VariogramFit(replace(kernel, range=reach), nugget, variance).semivariance
        if source != "model":
            ax.plot(grid, curve(grid), "--", color=GREY, linewidth=1, label="Least-squares fit")
        elif kernel.isotropic:
            ax.plot(grid, curve(grid), color="black", label=f"Model ({kernel.name})")
        else:
            along = f"Model, at bearing {kernel.value('angle'):.0f}°"
            ax.plot(grid, curve(grid), color="black", label=along)
            ax.plot(grid, curve(grid / kernel.value("ratio")), color=RED, label="Model, across")
    ax.set(
        ylabel=with_unit("Semivariance", labels.squared_unit), xlim=(0, grid[-1]), ylim=(0, None)
    )
    distance_axis(ax, labels.distance_unit(fit))
    ax.legend(loc="lower right")


@styled
def cross_validation(validation: pd.DataFrame, label: str) -> Figure:
    """Each site against its prediction from the others, and the standardised errors."""
    figure, (left, right) = panels(1, 2)
    _cross_validation(left, right, validation, label)
    return figure


def _cross_validation(left: Axes, right: Axes, validation: pd.DataFrame, label: str) -> None:
    usable = validation.dropna(subset="se")
    left.plot(usable["mean"], usable["observed"], ".", color=BLUE, markersize=3, rasterized=True)
    left.axline((validation["observed"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
    left.set(xlabel=f"Predicted {label}", ylabel=f"Observed {label}")
    left.set_aspect("equal", adjustable="datalim")
    qq_plot(right, usable["standardised_error"].to_numpy(), "Standardised error")


@styled
def profile_surface(
    fit: KrigingFit,
    surface: pd.DataFrame,
    labels: Labels = PLAIN,
    *,
    level: float = 0.95,
    exact: bool = True,
) -> Figure:
    """The table of ``KrigingFit.profile_surface``, with the peak and the confidence region."""
    figure, (ax,) = panels(size=(4.8, 3.9))
    grid = surface.pivot(index="range", columns="nugget_ratio", values="log_likelihood")
    peak, covariance = fit.log_likelihood, fit.covariance
    fall = np.ma.masked_invalid(np.minimum(grid.to_numpy() - peak, 0.0))
    axes = grid.columns, grid.index
    levels = MaxNLocator(10, steps=[1, 2, 5]).tick_values(np.clip(fall.min(), -20, -4), 0)
    filled = ax.contourf(*axes, fall, levels, cmap=SEQUENTIAL, extend="min")
    name = "Restricted log-likelihood" if fit.model.method == "reml" else "Log-likelihood"
    figure.colorbar(filled, label=f"{name} less its maximum")
    ax.contour(*axes, fall, [np.log1p(-level)], colors="black", linestyles="solid", linewidths=1.2)
    ratio = max(covariance.nugget / covariance.variance, grid.columns[0])
    (mark,) = ax.plot(ratio, covariance.kernel.range, "k+", label="Estimate", clip_on=False)
    region = f"{100 * level:g}% region" + ("" if exact else " (quadratic)")
    outline = Line2D([], [], color="black", linewidth=1.2, label=region)
    ax.legend(handles=[mark, outline], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    ax.set(xlabel="Nugget ratio λ", ylabel=with_unit("Range θ", labels.distance_unit(fit)))
    for axis, values, set_scale in zip(
        (ax.xaxis, ax.yaxis), axes, (ax.set_xscale, ax.set_yscale), strict=True
    ):
        if values[-1] > 5 * values[0]:
            set_scale("log")
            plain_log_axis(axis)
    return figure
