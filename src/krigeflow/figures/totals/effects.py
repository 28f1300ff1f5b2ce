"""Each covariate's effect on the margins."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from krigeflow.figures import style
from krigeflow.figures.common import date_axis
from krigeflow.figures.style import BLUE, styled, with_unit

_MOST_COVARIATES, _MOST_NAMED_LEVELS = 8, 20
# A band that runs off where there are no plots would flatten its curve.
_HEADROOM = 2.5


@styled
def effects(table: pd.DataFrame, *, unit: str, level: float) -> Figure:
    """A row of panels for each covariate, from the table of ``CopulaFit.effects``."""
    labels = {
        "zero_probability": "Chance of a zero",
        "amount": with_unit("Positive amount", unit),
        "mean": with_unit("Mean", unit),
    }
    shown = [name for name in labels if (table["effect"] == name).any()]
    covariates = table["covariate"].unique()[:_MOST_COVARIATES]
    figure, axes = style.panels(len(covariates), len(shown), size=(2.7, 2.3), least=1.6)
    looks = {by: k for k, by in enumerate(table.loc[table["by"] != "", "by"].unique(), start=1)}
    for k, ax in enumerate(axes):
        name, effect = covariates[k // len(shown)], shown[k % len(shown)]
        rows = table[(table["covariate"] == name) & (table["effect"] == effect)]
        top = min(rows["upper"].max(), _HEADROOM * rows["estimate"].max())
        span = 0, 1.0 if effect == "zero_probability" else 1.05 * top
        if rows["value"].isna().all():
            _levels(ax, rows)
            ax.set(ylabel=name, xlabel=labels[effect], xlim=span)
            of_effect = ax.xaxis
        else:
            _curves(ax, rows, looks)
            ax.set(xlabel=name, ylabel=labels[effect], ylim=span)
            of_effect = ax.yaxis
        of_effect.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    style.legend(figure, title=f"Bands are {100 * level:g}% intervals")
    return figure


def _curves(ax: Any, rows: pd.DataFrame, looks: dict[str, int]) -> None:
    for by, curve in rows.groupby("by", sort=False):
        look = style.line(looks.get(str(by), 0))
        band = {"color": look["color"], "alpha": 0.2, "linewidth": 0}
        ax.fill_between(curve["value"], curve["lower"], curve["upper"], **band)
        ax.plot(curve["value"], curve["estimate"], label=by or None, **look)
    ax.set_xmargin(0)
    if rows["label"].str.match(r"\d{4}-\d\d-\d\d").all():
        date_axis(ax)


def _levels(ax: Any, rows: pd.DataFrame) -> None:
    """Down the vertical axis, which can grow to hold their names."""
    places, step = np.arange(len(rows)), -(-len(rows) // _MOST_NAMED_LEVELS)
    errors = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy())
    ax.errorbar(rows["estimate"], places, xerr=errors, fmt="o", color=BLUE, ms=3, linewidth=0.8)
    ax.set_yticks(places[::step], list(rows["label"])[::step])
    ax.set_ylim(len(rows) - 0.4, -0.6)
