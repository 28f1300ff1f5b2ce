"""Put what a source claims to the test of our results."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from krigeflow.gaussian.comparison import LEAST_GAP
from krigeflow.problems import InputError
from krigeflow.reproduction.published import Comparison, Published
from krigeflow.reproduction.scorecard import (
    MEND,
    NOT_RUN,
    UNDECIDED,
    Found,
    Run,
    flags_of,
    read_number,
)
from krigeflow.support import prose
from krigeflow.support.prose import with_minus

HOLDS, FAILS = "holds", "fails"
CONFIRMED, PARTLY, NOT_CONFIRMED = "confirmed", "partly confirmed", "not confirmed"
NOT_TESTED = "not tested"
_COLUMNS = ["publication", "claim", "verdict", "study", "outcome", "finding", "flags", "note"]
_CRITERIA = ("aic", "dic")


def judge_claims(published: Published, run: Run) -> pd.DataFrame:
    """A row for each test of a claim, with its ``outcome``, and the whole claim's ``verdict``."""
    rows = []
    for publication in published.publications:
        for claim in publication.claims:
            tests = [(test.study, *_carry_out(test, run)) for test in claim.tests]
            verdict = _verdict({outcome for _, outcome, *_ in tests})
            rows += [(publication.title, claim.text, verdict, *t) for t in tests or [("",) * 5]]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _verdict(outcomes: Collection[str]) -> str:
    if FAILS in outcomes:
        return PARTLY if HOLDS in outcomes else NOT_CONFIRMED
    for open_ended in (NOT_RUN, UNDECIDED):
        if open_ended in outcomes:
            return open_ended
    return CONFIRMED if outcomes else NOT_TESTED


def _carry_out(test: Comparison, run: Run) -> tuple[str, str, str, str]:
    """The outcome, the test's sentence with the numbers in it, their flags, and why undecided."""
    if test.study not in run.settings:
        return NOT_RUN, run.why_not(test.study), "", ""
    found = {role: _side(test, role, run) for role in test.sides}
    finding = re.sub(r"\{(\w+)\}", lambda slot: _shown(found[slot[1]], test), test.text)
    flags = [flag for each in found.values() for flag in each.flags]
    if test.fit_path and (fit := run.results / test.fit_path).is_file():
        flags += flags_of(pd.read_csv(fit))
    flags = list(dict.fromkeys(flags))
    if unsound := [flag for flag in flags if flag not in test.despite]:
        note = f"A result that is flagged ({', '.join(unsound)}) decides nothing."
        return UNDECIDED, finding, ";".join(flags), note
    notes = dict(_weigh(test, found, role) for role in ("below", "above") if role in found)
    outcome = next(each for each in (FAILS, UNDECIDED, HOLDS) if each in notes)
    return outcome, finding, ";".join(flags), notes[outcome]


def _weigh(test: Comparison, found: dict[str, Found], role: str) -> tuple[str, str]:
    """The outcome against one bound, with a note. An error that is not known decides nothing."""
    value, bound = found["value"], found[role]
    gap = (test.times * bound.value - value.value) * (1 if role == "below" else -1)
    error = float(np.hypot(value.error, test.times * bound.error))
    if value.parts and bound.parts and len(value.parts) != len(bound.parts):
        raise InputError(f"{test.study}, '{test.text}': the rows do not pair up.\n{MEND}")
    if value.parts or bound.parts:
        paired = np.subtract(
            value.parts or value.value, test.times * np.array(bound.parts or bound.value)
        )
        error = float(pd.Series(paired).sem())
    two_models = not any(isinstance(test.sides[side], float) for side in ("value", role))
    least = (
        np.maximum(LEAST_GAP, 2 * error) if two_models and test.column in _CRITERIA else 2 * error
    )
    if abs(gap) >= least:
        return HOLDS if gap > 0 else FAILS, ""
    if np.isnan(least):
        return UNDECIDED, "The standard error is not known."
    shown = (_shown(Found(size), test) for size in (abs(gap), least))
    return UNDECIDED, "The gap is {}, and it takes {} to decide.".format(*shown)


def _side(test: Comparison, role: str, run: Run) -> Found:
    side = test.sides[role]
    if isinstance(side, float):
        return Found(side)
    path, where = run.results / test.path, test.where | side.where
    try:
        return read_number(path, where, side.column or test.column, test.take, test.error)
    except InputError as error:
        raise InputError(f"{test.study}, '{test.text}': {error}\n{MEND}") from None


def _shown(found: Found, test: Comparison) -> str:
    def text(value: float) -> str:
        if test.percent:
            return f"{100 * value:.1f}".removesuffix(".0") + "%"
        return prose.number(value) if test.decimals is None else f"{value:,.{test.decimals}f}"

    return with_minus(text(found.value) + (f" ± {text(found.error)}" if found.error > 0 else ""))
