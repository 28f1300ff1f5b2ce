"""The Vecchia solver against the dense one, on real plots, from the fit to the total.

Both bootstraps start from one seed. With 1,000 draws, chance alone moves the difference of the
totals by about 0.05 standard errors, and the ratio of the standard errors by about 3%.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harness import measure_call, write
from large_plots import COMMON, RAREST, copula, shuffled, timed, warm_up

from krigeflow.field.solvers import SolverName
from krigeflow.problems import flag_codes
from krigeflow.support.streams import stream


def study(
    species: str, solver: SolverName, seed: int, plots: int, cells: int, draws: int
) -> dict[str, Any]:
    """Fit a random sample of the plots, and add up other plots as cells."""
    table = shuffled(seed)
    fit, seconds = timed(lambda: copula(species, solver).fit(table.head(plots)))
    estimates = fit.parameters().set_index("parameter")["estimate"]
    total = fit.predict_totals(table.tail(cells), draws=draws, rng=stream(seed, "draws")).zones
    return {
        "share": estimates["spatial_share"],
        "range": estimates["range"],
        "total": total["estimate"].iloc[0],
        "se": total["se"].iloc[0],
        "log_likelihood": fit.log_likelihood,
        "fit_seconds": seconds,
        "flags": flag_codes(fit.flags),
    }


def compare(species: str, **sizes: Any) -> list[dict[str, Any]]:
    """A row for each solver; the second has the differences."""
    dense, vecchia = (
        measure_call(study, threads=1, species=species, solver=solver, **sizes).value
        for solver in ("dense", "vecchia")
    )
    differences = {
        "share_difference": vecchia["share"] - dense["share"],
        "range_ratio": vecchia["range"] / dense["range"],
        "total_difference_in_se": (vecchia["total"] - dense["total"]) / dense["se"],
        "se_ratio": vecchia["se"] / dense["se"],
    }
    case = {"species": species, "plots": sizes["plots"]}
    return [
        case | {"solver": "dense"} | dense,
        case | {"solver": "vecchia"} | vecchia | differences,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", nargs="+", default=[COMMON, RAREST])
    for name, default in {"seed": 1, "plots": 3000, "cells": 2000, "draws": 1000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    sizes = vars(parser.parse_args())
    names = sizes.pop("species")
    measure_call(warm_up)
    with ThreadPoolExecutor(2) as pool:
        pairs = pool.map(lambda species: compare(species, **sizes), names)
        write("large_accuracy", [row for pair in pairs for row in pair])


if __name__ == "__main__":
    main()
