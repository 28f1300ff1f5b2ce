"""Fits to a regional forest inventory, beside GPBoost on the same plots and threads.

GPBoost runs as its documentation advises for large data: Vecchia's approximation with the
default 20 neighbours, and iterative methods for a likelihood that is not Gaussian.
docs/methods/large_data.md says where the models differ.

``fit_seconds`` covers the fit and its standard errors, without imports, compiling and reading.
A fit to all the plots leaves none to hold out, so accuracy at full size comes from a second run
that holds out a tenth.
"""

import argparse
import os
from typing import Any

import numpy as np
import pandas as pd
from harness import measure_call, write
from large_plots import (
    ALL_PLOTS,
    COMMON,
    COVARIATES,
    FORMULA,
    copula,
    shuffled,
    timed,
    warm_up,
)

from krigeflow.arrays import Array
from krigeflow.kriging import KrigingModel
from krigeflow.scores import crps
from krigeflow.streams import stream

HELD_OUT = 4710
DRAWS = 500
START_UP_SECONDS = 10.0
CENSORED = "zero_censored_power_transformed_normal"

Row = dict[str, Any]


def _split(plots: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    table = shuffled()
    table["log_biomass"] = np.log1p(table[COMMON])
    table[COVARIATES] = (table[COVARIATES] - table[COVARIATES].mean()) / table[COVARIATES].std()
    return table.head(plots), table.tail(HELD_OUT) if plots + HELD_OUT <= len(table) else None


def _scores(draws: Array, observed: pd.Series) -> Row:
    return _rmse(draws.mean(axis=1), observed) | {"crps": crps(draws, observed.to_numpy()).mean()}


def _rmse(mean: Array, observed: pd.Series) -> Row:
    return {"rmse": np.sqrt(np.mean((mean - observed.to_numpy()) ** 2))}


def ours(model: str, plots: int) -> Row:
    """Fit, and score the held-out plots if there are any."""
    warm_up()
    sites, held = _split(plots)
    gaussian = KrigingModel(response="log_biomass", trend=FORMULA)
    chosen: Any = gaussian if model == "gaussian" else copula()
    fit, seconds = timed(lambda: chosen.fit(sites))
    _, for_errors = timed(fit.parameters)
    row = {"fit_seconds": seconds + for_errors, "note": " ".join(f.code for f in fit.flags)}
    if held is None:
        return row
    if model == "gaussian":
        return row | _rmse(fit.predict(held)["mean"].to_numpy(), held["log_biomass"])
    return row | _scores(fit.simulate(held, draws=DRAWS, rng=stream(1, "draws")), held[COMMON])


def peer(model: str, plots: int, given: Row | None = None) -> Row:
    """The same with GPBoost. With ``given`` parameters it only conditions on the plots."""
    import gpboost

    sites, held = _split(plots)
    gaussian = model == "gaussian"

    def design(table: pd.DataFrame) -> Array:
        return np.column_stack([np.ones(len(table)), table[COVARIATES]])

    def fitted() -> Any:
        fit = gpboost.GPModel(
            gp_coords=sites[["x", "y"]].to_numpy(),
            cov_function="exponential",
            likelihood="gaussian" if gaussian else CENSORED,
            gp_approx="vecchia",
            matrix_inversion_method="default" if gaussian else "iterative",
            num_parallel_threads=int(os.environ["OMP_NUM_THREADS"]),
        )
        start = {name: np.array(x) for name, x in given.items()} | {"maxit": 0} if given else None
        fit.fit(sites["log_biomass" if gaussian else COMMON].to_numpy(), design(sites), start)
        if not given:
            fit.get_cov_pars(std_err=True)
            fit.get_coef(std_err=True)
        return fit

    fit, seconds = timed(fitted)
    row: Row = {} if given else {"fit_seconds": seconds}
    if held is None:
        return row
    places = {"gp_coords_pred": held[["x", "y"]].to_numpy(), "X_pred": design(held)}
    latent = fit.predict(predict_response=False, predict_var=not gaussian, **places)
    if gaussian:
        return row | _rmse(latent["mu"], held["log_biomass"])
    row["parameters"] = {
        "init_cov_pars": fit.get_cov_pars(format_pandas=False),
        "init_coef": fit.get_coef(format_pandas=False),
        "init_aux_pars": fit.get_aux_pars(format_pandas=False),
    }
    sigma, power = row["parameters"]["init_aux_pars"]
    normal = stream(1, "draws").standard_normal((len(held), DRAWS))
    draws = latent["mu"][:, None] + np.sqrt(latent["var"] + sigma**2)[:, None] * normal
    return row | _scores(np.maximum(draws, 0.0) ** power, held[COMMON])


def compare(model: str, plots: int, threads: int, cap: float | None) -> list[Row]:
    """A row for each program. By default GPBoost gets 12 times our time, at least 120 s."""
    first = measure_call(ours, threads=threads, model=model, plots=plots)
    seconds = first.value["fit_seconds"]
    cap = cap or max(12 * seconds, 120.0)
    second = measure_call(
        peer, threads=threads, timeout=cap + START_UP_SECONDS, model=model, plots=plots
    )
    theirs = second.value or {"fit_seconds": cap, "note": "stopped at the cap: a lower bound"}
    case = {"model": model, "plots": plots, "threads": threads}
    ratio = {"times_faster": theirs["fit_seconds"] / seconds}
    return [
        case | {"program": "krigeflow", "peak_mb": round(first.peak_mb)} | first.value | ratio,
        case | {"program": "gpboost", "peak_mb": round(second.peak_mb)} | theirs,
    ]


def accuracy(model: str, plots: int, threads: int, given: Row | None = None) -> list[Row]:
    """Held-out scores alone, for which GPBoost may borrow the parameters of a smaller fit."""
    case: Row = {"model": model, "plots": plots, "threads": threads}
    first = measure_call(ours, **case)
    second = measure_call(peer, **case, given=given)
    note = {"note": "parameters from its smaller fit"} if given else {}
    return [
        case | {"program": "krigeflow", "peak_mb": round(first.peak_mb)} | first.value,
        case | {"program": "gpboost", "peak_mb": round(second.peak_mb)} | second.value | note,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=5000, help="plots in the smaller fit")
    parser.add_argument("--large", type=int, default=ALL_PLOTS, help="plots in the larger fits")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cap", type=float, help="seconds after which GPBoost's fit is stopped")
    options = parser.parse_args()
    large, threads, cap = options.large, options.threads, options.cap

    measure_call(warm_up)
    rows = compare("zero-inflated", options.small, threads, cap)
    borrowed = rows[-1].get("parameters")
    for model in ("zero-inflated", "gaussian"):
        rows += compare(model, large, threads, cap)
        stopped = rows[-1].get("note") is not None
        if large + HELD_OUT > ALL_PLOTS and not (stopped and borrowed is None):
            rows += accuracy(model, ALL_PLOTS - HELD_OUT, threads, borrowed if stopped else None)
        borrowed = None
    names = ["model", "plots", "program", "threads", "fit_seconds", "times_faster", "peak_mb"]
    table = pd.DataFrame(rows).reindex(columns=[*names, "rmse", "crps", "note"])
    write("large_peer", table.round(4).to_dict("records"))


if __name__ == "__main__":
    main()
