"""Run replicates, each on random streams of its own."""

import os
import time
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.simulation.causal import CausalTrial
from krigeflow.simulation.functions import ANSWER
from krigeflow.simulation.hard_trials import HardTrial
from krigeflow.simulation.kriging import KrigingTrial
from krigeflow.simulation.methods import TotalsTrial
from krigeflow.simulation.performance import NO_SURVEY
from krigeflow.simulation.trials import Method, Row, Source, Streams, Trial
from krigeflow.support.progress import Progress
from krigeflow.support.streams import stream

_TRIALS: dict[str, type[Trial]] = {
    "totals": TotalsTrial,
    "hard": HardTrial,
    "kriging": KrigingTrial,
    "causal": CausalTrial,
}
_KEYS = ["scenario", "estimand", "replicate", "method", "quantity"]


def replicate_streams(seed: int, name: str, replicate: int) -> Streams:
    """The random streams of one replicate of the scenario ``name``, by their purpose."""
    return partial(stream, seed, "simulation", name, replicate)


def run_replicates(
    scenario: Source,
    replicates: Iterable[int],
    *,
    methods: Sequence[Method | str],
    level: float,
    seed: int,
    name: str,
    draws: int = 500,
) -> pd.DataFrame:
    """A row for each replicate, method and ``quantity``: the total or prediction, or a parameter.

    A replicate depends on the seed, the scenario's name and its own number, and on nothing else.
    A method that fails keeps its row, with the reason under ``failure``. A method that is given
    by name is the built-in one for totals, with ``draws``.
    """
    kind, progress, rows = _TRIALS[scenario.of], Progress(f"scenario {name}"), []
    chosen = [Method(m, m, options={"draws": draws}) if isinstance(m, str) else m for m in methods]
    text = ["margin", "flags", "failure"] if kind.quantity == "total" else ["flags", "failure"]
    blank = dict.fromkeys(["estimand", *text], "") | {"scenario": name, "quantity": kind.quantity}
    for replicate in replicates:
        progress(f"replicate {replicate}")
        rng = replicate_streams(seed, name, replicate)
        try:
            survey = scenario.survey(rng("survey"))
        except InputError as error:
            lost = [{"estimand": e, "failure": f"{NO_SURVEY}{error}"} for e in scenario.estimands]
            results = [lost] * len(chosen)
        else:
            results = [_attempt(kind(scenario, survey, method, level, rng)) for method in chosen]
        for method, result in zip(chosen, results, strict=True):
            rows += [blank | {"replicate": replicate, "method": method.name} | r for r in result]
    numbers = ["truth", *ANSWER, *kind.columns, "seconds"]
    table = pd.DataFrame(rows, columns=[*_KEYS, *numbers, *text])
    return table.astype(dict.fromkeys(numbers, float))


def _processor_time() -> float:
    """In seconds, with that of any programs that a user's function has run."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def _attempt(trial: Trial) -> list[Row]:
    start = _processor_time()
    try:
        outcome = trial.run()
    except (InputError, np.linalg.LinAlgError) as error:
        failed = {"failure": str(error), "seconds": _processor_time() - start}
        return [row | failed for row in trial.unanswered()]
    timed = {"seconds": _processor_time() - start}
    return [row if "quantity" in row else row | timed for row in trial.score(outcome)]


def first_sites(scenario: Source, seed: int, name: str) -> pd.DataFrame:
    """The places of the first replicate, or another if it fails, and which are ``observed``."""
    try:
        survey = scenario.survey(replicate_streams(seed, name, 1)("survey"))
    except InputError:
        survey = scenario.survey(scenario.usable_stream())
    sites = pd.concat([survey.plots.assign(observed=True), survey.cells.assign(observed=False)])
    names = scenario.coordinates.names
    return sites[[*names, "observed"]].drop_duplicates(names)
