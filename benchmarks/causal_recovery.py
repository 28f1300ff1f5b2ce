"""Coverage of a lagged edge, a chain graph, a flux's total, and of predictions from few sites.

The data are simulated here in plain NumPy. `causal_recovery.py bundle` writes the files of the
study `flux` instead.

Usage: python benchmarks/causal_recovery.py [REPLICATES]
"""

import runpy
import sys
import warnings

import harness
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial.distance import cdist

from krigeflow import CausalFit, CausalModel, Exponential, KrigingModel, Matern
from krigeflow.causal import Custom, Mesh, Pointwise, Variable

SEED = 2027
RESOURCES = harness.ROOT / "resources"
footprint = runpy.run_path(str(RESOURCES / "flux_footprint.py"))["footprint"]
Row = tuple[str, float, float, float, float]


def fields(
    xy: np.ndarray, reach: float, count: int, rng: Generator, *, smooth: bool = False
) -> np.ndarray:
    h = cdist(xy, xy) / reach
    root = np.linalg.cholesky((1 + smooth * h) * np.exp(-h) + 1e-9 * np.eye(len(xy)))
    return (root @ rng.standard_normal((len(xy), count))).T


def estimated(fit: CausalFit, parameter: str, variable: str, truth: float) -> Row:
    row = (
        fit.parameters().set_index(["parameter", "variable"]).sort_index().loc[parameter, variable]
    )
    estimate, lower, upper = np.ravel(row[["estimate", "lower", "upper"]])
    return f"{parameter}[{variable}]", truth, estimate, lower, upper


def predicted(table: pd.DataFrame, truth: np.ndarray) -> list[Row]:
    return [
        ("field", *row)
        for row in zip(truth, table["mean"], table["lower"], table["upper"], strict=True)
    ]


def lag(rng: Generator) -> list[Row]:
    """25 gauges at 8 times, at which b follows the a of one time before."""
    xy = rng.uniform(0, 100, (25, 2))
    a = 0.7 * fields(xy, 30, 1, rng) + fields(xy, 20, 9, rng)
    b = 0.8 * a[:-1] + 0.5 * fields(xy, 30, 1, rng) + 0.5 * fields(xy, 15, 8, rng)
    sites = pd.DataFrame(np.tile(xy, (8, 1)), columns=["x", "y"]).assign(
        time=np.arange(8).repeat(25)
    )
    sites[["a", "b"]] = np.c_[a[1:].ravel(), b.ravel()] + 0.3 * rng.standard_normal((200, 2))
    variables = [Variable(name, kernel=Exponential()) for name in "ab"]
    fit = CausalModel(variables=variables, interactions=Pointwise(lag=1), time="time").fit(sites)
    return [estimated(fit, "amplitude", "b", 0.8)]


def chain_graph(rng: Generator) -> list[Row]:
    """At 80 sites, c acts on a, whose own field is correlated with b's."""
    xy = rng.uniform(0, 100, (80, 2))
    c, own, other = fields(xy, 15, 3, rng)
    values = np.c_[c, 0.7 * c + own, 0.6 * own + 0.8 * other] + 0.3 * rng.standard_normal((80, 3))
    fit = CausalModel(
        variables=[Variable(name, kernel=Exponential()) for name in "cab"],
        interactions={("c", "a"): Pointwise()},
        correlated=[("a", "b")],
    ).fit(pd.DataFrame(np.c_[xy, values], columns=list("xycab")))
    return [estimated(fit, "amplitude", "a", 0.7), estimated(fit, "field_correlation", "b", 0.6)]


def cells(side: float) -> pd.DataFrame:
    x, y = np.meshgrid(*[np.arange(side / 2, 100, side)] * 2)
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel()})


def flux_survey(rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nine towers under 24 winds, and the true flux on cells finer than the model's."""
    truth = cells(2.5)
    truth["flux"] = 10 + 3 * fields(truth.to_numpy(), 10, 1, rng, smooth=True)[0]
    xy = np.round(cells(100 / 3).to_numpy() + rng.uniform(-8, 8, (9, 2)), 1)
    towers = pd.DataFrame(np.tile(xy, (24, 1)), columns=["x", "y"])
    towers["wind_from"] = rng.integers(0, 360, 24).repeat(9)
    towers["wind_speed"] = rng.uniform(2, 10, 24).round(1).repeat(9)
    winds = towers[["wind_from", "wind_speed"]].to_numpy().T[..., None]
    seen = footprint(np.tile(xy, (24, 1))[:, None], truth[["x", "y"]].to_numpy()[None], 0.3, *winds)
    towers["methane"] = 1900 + 2.5**2 * seen @ truth["flux"] + rng.standard_normal(len(towers))
    return towers.round(2), truth.round(3)


def flux(rng: Generator) -> list[Row]:
    towers, truth = flux_survey(rng)
    fit = CausalModel(
        variables=[
            Variable("flux", measured=False),
            Variable(
                "methane", kernel=Matern(range=10, smoothness=1.5), variance=0, station_variance=0
            ),
        ],
        interactions=Custom(function=footprint, amplitude=1, parameters={"width": (0.05, 1.0)}),
        mesh=Mesh(nodes=cells(5), margin=2.5),
    ).fit(towers)
    total = fit.predict_blocks(cells(5), weight=25, variables=["flux"]).iloc[0]
    row = "total", 2.5**2 * truth["flux"].sum(), total["estimate"], total["lower"], total["upper"]
    return [row, estimated(fit, "width", "methane", 0.3)]


def few_kriged(rng: Generator) -> list[Row]:
    """35 sites, under a trend in both coordinates."""
    table = pd.DataFrame(rng.uniform(0, 100, (75, 2)), columns=["x", "y"])
    truth = fields(table.to_numpy(), 20, 1, rng)[0] + 0.02 * table["x"].to_numpy()
    sites = table[:35].assign(z=truth[:35] + 0.5 * rng.standard_normal(35))
    return predicted(
        KrigingModel(response="z", trend="x + y").fit(sites).predict(table[35:]), truth[35:]
    )


def few_cokriged(rng: Generator) -> list[Row]:
    """A pointwise cause and its effect at 40 sites."""
    table = pd.DataFrame(rng.uniform(0, 100, (80, 2)), columns=["x", "y"])
    a, own = fields(table.to_numpy(), 12, 2, rng, smooth=True)
    truth, sites = np.c_[a, 0.8 * a + 0.6 * own], table[:40].copy()
    sites[["a", "b"]] = truth[:40] + 0.5 * rng.standard_normal((40, 2))
    fit = CausalModel(variables=["a", "b"], interactions=Pointwise()).fit(sites)
    return [
        estimated(fit, "amplitude", "b", 0.8),
        *predicted(fit.predict(table[40:]), truth[40:].T.ravel()),
    ]


def main(replicates: int) -> None:
    warnings.simplefilter("ignore")
    rows = []
    for k, study in enumerate([flux, lag, chain_graph, few_kriged, few_cokriged]):
        for number in range(replicates):
            rows += [
                (study.__name__, *row) for row in study(np.random.default_rng([SEED, k, number]))
            ]
        table = pd.DataFrame(
            rows, columns=["study", "quantity", "truth", "estimate", "lower", "upper"]
        )
        table["error"] = table["estimate"] - table["truth"]
        table["covered"] = table["truth"].between(table["lower"], table["upper"])
        summary = table.groupby(["study", "quantity"], sort=False).agg(
            truth=("truth", "mean"),
            bias=("error", "mean"),
            sd=("error", "std"),
            coverage=("covered", "mean"),
        )
        harness.write(
            "causal_recovery",
            summary.round(3).assign(replicates=replicates).reset_index().to_dict("records"),
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["bundle"]:
        for name, table in zip(
            ("towers", "truth"), flux_survey(np.random.default_rng(1)), strict=True
        ):
            table.to_csv(RESOURCES / f"flux_{name}.csv", index=False)
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 100)
