"""Put what a source claims to the test of our results."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from krigeflow.config.reproduction import Comparison, Published
from krigeflow.problems import InputError
from krigeflow.report.exhibits import with_minus
from krigeflow.report.scorecard import MEND, NOT_RUN, Found, Run, read_number
from krigeflow.support import prose

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
CONFIRMED, PARTLY, NOT_CONFIRMED = "confirmed", "partly confirmed", "not confirmed"
NOT_TESTED = "not tested"
_COLUMNS = ["publication", "claim", "verdict", "study", "outcome", "finding", "flags"]


def judge_claims(published: Published, run: Run) -> pd.DataFrame:
    """A row for each test of a claim, with its ``outcome``, and the whole claim's ``verdict``."""
    rows = []
    for publication in published.publications:
        for claim in publication.claims:
            tests = [(test.study, *_carry_out(test, run)) for test in claim.tests]
            verdict = _verdict({outcome for _, outcome, *_ in tests})
            rows += [(publication.title, claim.text, verdict, *t) for t in tests or [("",) * 4]]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _verdict(outcomes: Collection[str]) -> str:
    if FAILS in outcomes:
        return PARTLY if HOLDS in outcomes else NOT_CONFIRMED
    for open_ended in (NOT_RUN, UNDECIDED):
        if open_ended in outcomes:
            return open_ended
    return CONFIRMED if outcomes else NOT_TESTED


def _carry_out(test: Comparison, run: Run) -> tuple[str, str, str]:
    """The outcome, the test's sentence with the numbers in it, and the flags of those."""
    if test.study not in run.settings:
        return NOT_RUN, run.why_not(test.study), ""
    found = {role: _side(test, role, run) for role in test.sides}
    value = found["value"]
    gaps = [
        (sign * (test.times * bound.value - value.value), test.times * bound.error)
        for role, sign in (("below", 1), ("above", -1))
        if (bound := found.get(role))
    ]
    outcomes = {_outcome(gap, float(np.hypot(error, value.error))) for gap, error in gaps}
    finding = re.sub(r"\{(\w+)\}", lambda slot: _shown(found[slot[1]], test), test.text)
    flags = ";".join(dict.fromkeys(flag for each in found.values() for flag in each.flags))
    return next(each for each in (FAILS, UNDECIDED, HOLDS) if each in outcomes), finding, flags


def _outcome(gap: float, error: float) -> str:
    """An error that is not known, as that of a single replicate, decides nothing."""
    if gap > 2 * error:
        return HOLDS
    return FAILS if gap <= -2 * error else UNDECIDED


def _side(test: Comparison, role: str, run: Run) -> Found:
    side = test.sides[role]
    if isinstance(side, float):
        return Found(side)
    path, where = run.results / test.path, test.where | side.where
    try:
        return read_number(path, where, side.column or test.column, error=test.error)
    except InputError as error:
        raise InputError(f"{test.study}, '{test.text}': {error}\n{MEND}") from None


def _shown(found: Found, test: Comparison) -> str:
    def text(value: float) -> str:
        if test.percent:
            return f"{100 * value:.1f}".removesuffix(".0") + "%"
        return prose.number(value) if test.decimals is None else f"{value:,.{test.decimals}f}"

    return with_minus(text(found.value) + (f" ± {text(found.error)}" if found.error > 0 else ""))
