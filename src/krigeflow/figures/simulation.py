"""Figures of a simulation study."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from krigeflow.figures import maps
from krigeflow.figures.style import BLUE, GREEN, GREY, ORANGE, RED, SKY, panels, styled
from krigeflow.geometry import Coordinates

_LABELS = {
    "naive": "Naive back-transform",
    "jittered": "Jittered lognormal bootstrap",
    "default": "Copula (default)",
    "plain": "Copula, not calibrated",
    "independent": "No dependence",
    "block_kriging": "Gaussian block kriging",
    "sample_mean": "Sample mean",
    "stratified": "Stratified mean",
    "regression": "Regression estimator",
}


@styled
def performance(replicates: pd.DataFrame, summary: pd.DataFrame, level: float) -> Figure:
    """One scenario: the errors of the total, and each measure ± 2 Monte Carlo errors."""
    known = summary["mfn"].notna().any()
    figure, axes = panels(2, 3 if known else 2, size=(3.0, 2.3), sharey=True)
    methods, totals = list(summary["method"]), replicates[replicates["quantity"] == "total"]
    _boxes(axes[0], methods, totals, totals["estimate"] / totals["truth"] - 1, truth=0.0)
    axes[0].set_xlabel("Error of the total")
    measures = {
        "rmse": "RMSE of the total",
        "coverage": f"Coverage of {level:.0%} intervals",
        "width": "Width of the interval",
    }
    for ax, (name, label) in zip(axes[1:], measures.items(), strict=False):
        _measure(ax, summary, name, label)
    axes[2].axvline(level, color=GREY, linewidth=0.8)
    for ax in axes[:4]:
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
        ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    if known:
        _measure(axes[4], summary, "mfn", "Median ‖estimated Σ − true Σ‖")
        shares = replicates[replicates["quantity"] == "spatial_share"]
        _boxes(axes[5], methods, shares, shares["estimate"], truth=shares["truth"].max())
        axes[5].set(xlabel="Estimated spatial share", xlim=(-0.03, 1.03))
    labels = [
        _LABELS[row.method] + (f"\n({row.failed} failed)" if row.failed else "")
        for row in summary.itertuples()
    ]
    axes[0].set(yticks=range(len(methods)), yticklabels=labels, ylim=(len(methods) - 0.5, -0.5))
    figure.suptitle(
        f"Scenario {summary['scenario'].iloc[0]}, {summary['replicates'].iloc[0]} replicates",
        fontsize="medium",
    )
    return figure


def _boxes(
    ax: Axes, methods: list[str], rows: pd.DataFrame, values: pd.Series, *, truth: float
) -> None:
    ax.axvline(truth, color=GREY, linewidth=0.8)
    ax.boxplot(
        [values[rows["method"] == method].dropna() for method in methods],
        positions=range(len(methods)),
        orientation="horizontal",
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": SKY, "linewidth": 0.6},
        medianprops={"color": "black"},
        flierprops={"markersize": 2},
    )


def _measure(ax: Axes, summary: pd.DataFrame, name: str, label: str) -> None:
    errors = 2 * summary[f"{name}_mcse"].fillna(0)
    ax.errorbar(summary[name], np.arange(len(summary)), xerr=errors, fmt="o", color=BLUE, ms=4)
    ax.set_xlabel(label)
    ax.grid(axis="y", color="0.92")
    if name != "coverage":
        ax.set_xlim(left=0)
    elif ax.get_xlim()[1] > 1.01:
        ax.set_xlim(right=1.01)


@styled
def design(sites: pd.DataFrame, coordinates: Coordinates) -> Figure:
    """The ``observed`` and the unobserved sites of one replicate."""
    figure, (ax,) = panels(size=(4.6, 4.6))
    xy, observed = maps.positions(sites, coordinates), sites["observed"].to_numpy()
    plots, cells = xy[observed], xy[~observed]
    size = float(np.clip(12_000 / len(xy), 0.3, 12))
    options = {"linewidths": 0, "rasterized": True}
    ax.scatter(*cells.T, s=size, c="0.75", label=f"{len(cells):,} unobserved", **options)
    ax.scatter(*plots.T, s=2 * size, c=RED, label=f"{len(plots):,} observed", **options)
    maps.frame(ax, coordinates)
    figure.legend(loc="outside lower center", ncols=2, markerscale=2)
    return figure


@styled
def league(populations: pd.DataFrame) -> Figure:
    """A row for each population, and a mark for each method. Leagues are ruled off."""
    leagues = populations.drop_duplicates("population").set_index("population")["league"]
    figure, axes = panels(1, 4, size=(2.7, 1.3 + 0.25 * len(leagues)), sharey=True)
    measures = {
        "rmse_ratio": ("RMSE of the total\n÷ the sample mean's", 1.0),
        "zone_rmse_ratio": ("RMSE of the zones\n÷ the sample mean's", 1.0),
        "bias": ("Bias of the total", 0.0),
        "coverage": ("Coverage of the total", None),
    }
    marks = zip(cycle([BLUE, ORANGE, GREEN, GREY, RED]), cycle("osD+^vx"))
    for (method, rows), (colour, marker) in zip(
        populations.groupby("method", sort=False), marks, strict=False
    ):
        heights = leagues.index.get_indexer(rows["population"])
        look = {"color": colour, "ms": 5, "mfc": colour if method == "default" else "none"}
        for ax, name in zip(axes, measures, strict=True):
            ax.plot(rows[name], heights, marker, label=_LABELS[str(method)], **look)
    firsts = np.flatnonzero(leagues != leagues.shift())
    for ax, (name, (label, ideal)) in zip(axes, measures.items(), strict=True):
        ax.set_xlabel(label)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        if ideal is not None:
            ax.axvline(ideal, color=GREY, linewidth=0.8)
        if not name.endswith("ratio"):
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
            ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
        for first in firsts[1:]:
            ax.axhline(first - 0.5, color="black", linewidth=0.6)
    for first in firsts:
        place = {"xycoords": ("axes fraction", "data"), "va": "top", "rotation": 270}
        axes[-1].annotate(leagues.iloc[first], (1.03, first - 0.3), **place)
    axes[0].set(yticks=range(len(leagues)), yticklabels=leagues.index)
    axes[0].set_ylim(len(leagues) - 0.5, -0.5)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
