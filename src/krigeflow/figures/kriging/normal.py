"""The bivariate normal, and what conditioning does to it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from krigeflow.figures import style
from krigeflow.figures.style import GREY, SEQUENTIAL, panels, styled, with_unit
from krigeflow.normal import MultivariateNormal
from krigeflow.support.arrays import Array


def _grid(joint: MultivariateNormal) -> tuple[Array, Array, Array]:
    steps = np.linspace(-3.5, 3.5, 141)
    x, y = np.meshgrid(*(joint.mean + joint.sd * steps[:, None]).T)
    return x, y, joint.density(np.stack([x, y], axis=-1))


def _in_three_dimensions(figure: Figure, flat: Any) -> Any:
    """Replace a panel by one in perspective, whose short axes have room only for symbols."""
    ax = figure.add_subplot(flat.get_subplotspec(), projection="3d", computed_zorder=False)
    order = style.layout_of(figure).axes
    order[order.index(flat)] = ax
    flat.remove()
    ax.set(xlabel="v₁", ylabel="v₂", zlabel="Density")
    ax.set_box_aspect((1, 1, 0.7))
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(3))
        axis.pane.set_visible(False)
    ax.set_zticks([])
    return ax


@styled
def density_surface(joint: MultivariateNormal) -> Figure:
    """The density in perspective, and from above."""
    figure, (left, right) = panels(1, 2, size=(3.8, 3.3), least=2.6)
    x, y, density = _grid(joint)
    left = _in_three_dimensions(figure, left)
    left.plot_surface(x, y, density, cmap=SEQUENTIAL, rcount=70, ccount=70, rasterized=True)
    style.colour_bar(right, right.contourf(x, y, density, 10, cmap=SEQUENTIAL), "Density")
    right.set(xlabel="v₁", ylabel="v₂", box_aspect=1)
    return figure


@styled
def conditioning(pair: pd.DataFrame, at: Sequence[float], unit: str = "") -> Figure:
    """The normal fitted to two columns, and its slices and conditionals ``at`` known values."""
    figure, (plan, solid, curves) = panels(1, 3, size=(3.5, 3.2), least=2.6)
    joint, names = MultivariateNormal.from_sample(pair), [with_unit(name, unit) for name in pair]
    x, y, density = _grid(joint)
    plan.contour(x, y, density, 6, colors=GREY, linewidths=0.7)
    plan.plot(*pair.to_numpy().T, "k.", markersize=4)
    plan.set(xlabel=names[0], ylabel=names[1], title="Joint density")
    solid = _in_three_dimensions(figure, solid)
    solid.plot_wireframe(x, y, density, rcount=24, ccount=24, color="0.7", linewidth=0.4)
    solid.view_init(elev=25, azim=-35)
    solid.set_title(f"Slices; v₁ is {names[0]}, and v₂ is {names[1]}")
    second = y[:, 0]
    marginal = MultivariateNormal(joint.mean[1], joint.covariance[1, 1])
    curves.plot(
        second, marginal.density(second[:, None]), color="0.7", linewidth=2.5, label="unknown"
    )
    for k, value in enumerate(at):
        look = style.line(k + 1)
        line = np.column_stack([np.full_like(second, value), second])
        plan.axvline(value, **look)
        solid.plot(*line.T, joint.density(line), **look)
        conditional = joint.given({0: value}).density(second[:, None])
        curves.plot(second, conditional, label=f"{value:.3g}".replace("-", "−"), **look)
    curves.set(xlabel=names[1], ylabel="Density", title="Conditional densities")
    curves.set_ylim(bottom=0)
    style.legend(curves, title=f"Given {names[0]}")
    return figure
