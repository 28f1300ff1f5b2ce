"""The comparison of models, and the chains behind it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from krigeflow.causal import CausalFit
from krigeflow.causal.posterior import Posterior
from krigeflow.causal.wording import chain_warning
from krigeflow.figures import style
from krigeflow.figures.causal.labels import warn

_TRACE_POINTS = 500


@style.styled
def comparison(table: pd.DataFrame) -> Figure:
    """Each model's AIC or DIC, and its leave-one-site-out score."""
    figure, axes = style.panels(1, 2, size=(3.6, 0.9 + 0.3 * len(table)), sharey=True)
    rows, criterion = np.arange(len(table)), "aic" if "aic" in table else "dic"
    error = 2 * table["dic_se"] if criterion == "dic" else None
    axes[0].errorbar(table[criterion], rows, xerr=error, fmt="o", markersize=4, capsize=2)
    axes[0].set_xlabel("AIC" if error is None else "DIC ± 2 Monte Carlo errors")
    axes[1].plot(table["log_score"], rows, "o", markersize=4)
    axes[1].set_xlabel("Log score, each site left out")
    warnings = [chain_warning(codes) for codes in table["flags"]]
    names = [style.with_unit(*pair) for pair in zip(table["model"], warnings, strict=True)]
    axes[0].set_yticks(rows, names)
    axes[0].set_ylim(len(table) - 0.5, -0.5)
    for ax in axes:
        ax.grid(axis="y", color="0.9")
        ax.locator_params(axis="x", nbins=4)
    return figure


@style.styled
def traces(fit: CausalFit) -> Figure:
    """Every estimated parameter's draws, a colour for each chain."""
    assert isinstance(fit.estimates, Posterior)
    (parameters, draws), table = fit.estimates.draws, fit.parameters()
    shown = [k for k, p in enumerate(parameters) if p.fixed is None and p.name != "inverse_range"]
    figure, axes = style.panels(-(-len(shown) // 2), 2, size=(4.2, 1.35))
    kept = np.arange(0, draws.shape[1], -(-draws.shape[1] // _TRACE_POINTS))
    for ax, k in zip(axes, shown, strict=False):
        ax.plot(kept, draws[:, kept, k].T, linewidth=0.4, alpha=0.7, rasterized=True)
        if draws[..., k].min() > 0 and draws[..., k].max() > 10 * draws[..., k].min():
            ax.set_yscale("log")
            style.plain_log_axis(ax.yaxis)
        mixing = f"R-hat {table['r_hat'][k]:.3f}, {table['ess_bulk'][k]:,.0f} effective draws"
        ax.set_title(f"{parameters[k].label}\n{mixing}", loc="left", fontsize=8)
        ax.set_xmargin(0)
        ax.tick_params(labelsize=7)
    for ax in axes[len(shown) - 2 : len(shown)]:
        ax.set_xlabel("Draw")
    for ax in axes[len(shown) :]:
        ax.remove()
    return warn(figure, (flag.code for flag in fit.flags))
