"""What a kriging fit looks like: an overview, its likelihood and its cross-validation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from krigeflow.figures import maps, style
from krigeflow.figures.common import qq_plot
from krigeflow.figures.kriging.labels import PLAIN, Labels
from krigeflow.figures.kriging.variograms import all_directions
from krigeflow.figures.style import (
    BLUE,
    GREY,
    SEQUENTIAL,
    panels,
    plain_log_axis,
    styled,
    with_unit,
)
from krigeflow.kriging import KrigingFit
from krigeflow.kriging.diagnostics import variogram_models


@styled
def overview(fit: KrigingFit) -> Figure:
    """The sites, the residuals' variogram with the model, and the cross-validation."""
    figure, axes = panels(2, 2, size=(3.8, 3.1))
    coordinates, validation = fit.model.coordinates, fit.cross_validate()
    xy, values = maps.positions(fit.sites, coordinates), validation["observed"].to_numpy()
    maps.paint(axes[0], xy, values, label=PLAIN.modelled(fit), dots=True)
    maps.frame(axes[0], coordinates)
    bins = fit.variogram()
    all_directions(axes[1], fit, bins, variogram_models(fit, bins), PLAIN)
    _cross_validation(axes[2], axes[3], validation, PLAIN.modelled(fit))
    return figure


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
    style.colour_bar(ax, filled, f"{name} less its maximum")
    edge = ax.contour(*axes, fall, [np.log1p(-level)], colors="black", linestyles="solid")
    edge.set_path_effects(maps.HALO)
    ratio = max(covariance.nugget / covariance.variance, grid.columns[0])
    (mark,) = ax.plot(
        ratio,
        covariance.kernel.range,
        "P",
        color="black",
        mec="white",
        mew=0.6,
        ms=7,
        label="Estimate",
        clip_on=False,
    )
    region = f"{100 * level:g}% region" + ("" if exact else " (quadratic)")
    outline = Line2D([], [], color="black", label=region)
    style.legend(ax, [mark, outline])
    ax.set(xlabel="Nugget ratio λ", ylabel=with_unit("Range θ", labels.distance_unit(fit)))
    for axis, values, set_scale in zip(
        (ax.xaxis, ax.yaxis), axes, (ax.set_xscale, ax.set_yscale), strict=True
    ):
        if values[-1] > 5 * values[0]:
            set_scale("log")
            plain_log_axis(axis)
    return figure
