"""Run replicates, each on random streams of its own."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.problems import InputError, flag_codes
from krigeflow.simulation.methods import METHODS, Trial
from krigeflow.simulation.scenarios import Scenario
from krigeflow.support.arrays import Array
from krigeflow.support.progress import Progress
from krigeflow.support.streams import stream
from krigeflow.survey.scores import Interval

_COLUMNS = ["replicate", "method", "quantity", "truth", "estimate", "lower", "upper", "mfn"]
_OF_ZONES = ["zone_error", "zone_coverage"]
_TEXT = {"margin": "", "flags": "", "failure": ""}


def replicate_streams(seed: int, name: str, replicate: int) -> Callable[[str], np.random.Generator]:
    """The random streams of one replicate of the scenario ``name``, by their purpose."""
    return partial(stream, seed, "simulation", name, replicate)


def run_replicates(
    scenario: Scenario,
    replicates: Iterable[int],
    *,
    methods: Sequence[str],
    draws: int,
    level: float,
    seed: int,
    name: str,
) -> pd.DataFrame:
    """A row for each replicate, method and ``quantity``: the total, or a parameter.

    A replicate depends on the seed, the scenario's name and its own number, and on nothing else.
    A method that fails keeps its row, with the reason under ``failure``.
    """
    progress, rows = Progress(f"scenario {name}"), []
    for replicate in replicates:
        progress(f"replicate {replicate}")
        rng = replicate_streams(seed, name, replicate)
        trial = Trial(scenario, scenario.survey(rng("survey")), draws, level, rng)
        for method in methods:
            key = {"replicate": replicate, "method": method}
            rows += [_TEXT | key | row for row in _attempt(trial, method)]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *_TEXT, *_OF_ZONES])
    table.insert(0, "scenario", name)
    return table.astype(dict.fromkeys([*_COLUMNS[3:], *_OF_ZONES], float))


def _score_zones(zones: Sequence[Interval], truth: Array) -> dict[str, float]:
    """The zones' root mean squared error as a share of their mean total, and the share covered."""
    estimate, lower, upper = np.array([astuple(zone) for zone in zones]).T
    # A zone's known part is added up in another order than its truth.
    slack = 1e-9 * truth
    covered = np.where(np.isnan(lower), np.nan, (lower - slack <= truth) & (truth <= upper + slack))
    error = np.sqrt(np.mean((estimate - truth) ** 2)) / (truth.mean() or np.nan)
    return {"zone_error": error, "zone_coverage": covered.mean()}


def _attempt(trial: Trial, method: str) -> list[dict[str, Any]]:
    row: dict[str, Any] = {"quantity": "total", "truth": trial.survey.total}
    try:
        outcome = METHODS[method](trial)
    except (InputError, np.linalg.LinAlgError) as error:
        return [row | {"failure": str(error)}]
    answer = outcome.answer
    row |= vars(answer.total) | {"mfn": outcome.mfn, "margin": outcome.margin}
    row |= _score_zones(answer.zones, trial.survey.zone_totals)
    row["flags"] = flag_codes(answer.flags)
    if not np.isfinite(answer.total.estimate):
        row |= {"estimate": np.nan, "failure": "The total is not finite."}
    elif "not_converged" in row["flags"].split(";"):
        row["failure"] = "The fit did not converge."
    truth = trial.scenario.parameters
    if outcome.margin == "generalised_gamma" and "sigma" in truth:
        # Its location is the logarithm of the mean, and not the mean of the logarithm.
        truth["positive:Intercept"] += truth["sigma"] ** 2 / 2
    elif outcome.margin != "lognormal":
        # Another family's positive part has the same names, but not the same meaning.
        truth = {k: v for k, v in truth.items() if not k.startswith(("positive:", "sigma"))}
    return [row] + [
        {"quantity": name, "truth": truth[name], "margin": outcome.margin}
        | {key: estimate[key] for key in ("estimate", "lower", "upper")}
        for estimate in outcome.parameters.to_dict("records")
        if (name := estimate["parameter"]) in truth
    ]
