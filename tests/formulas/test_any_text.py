"""Any text gives a design matrix or an InputError, and can call only what the manual lists."""

import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError
from krigeflow.formulas import Design, calculate
from krigeflow.formulas.functions import CONSTANTS, FUNCTIONS, METHODS

K = np.arange(24)
SITES = pd.DataFrame(
    {
        "a": np.sqrt(K + 1),
        "n": K % 5,
        "g": np.tile(["mud", "rock", "sand"], 8),
        "wet": K % 2 == 0,
        "day": pd.to_datetime(K * 30, unit="h", utc=True),
    }
)
LEAVES = [*SITES, *SITES, *CONSTANTS, "0", "1", "3", "-1", "1e9", "1e400", "TRUE", "NULL"]
LEAVES += ["'mud'", "'%Y'", "'out.txt'", "`a`", "[1, 2]"]
SIGNS = ["+", "-", "*", "/", "^", ":", "%%", "%in%", "&", "|", "==", "<"]
OPTIONS = ["df", "knots", "degree", "levels", "labels", "by", "k", "out", "units", "_state"]
STRAY = [*"()[]{}.,='`\"\\@#;\0²", "open", "__import__", ".to_csv", "np.save", "lambda", "(1 |"]


def calculation(rng, depth):
    def inner():
        return calculation(rng, depth - 1)

    if depth == 0 or rng.random() < 0.3:
        return rng.choice(LEAVES)
    rest = [f"{rng.choice(OPTIONS)} = " * (rng.random() < 0.3) + inner() for _ in range(2)]
    rest = rest[: rng.randrange(3)]
    return rng.choice(
        [
            f"({inner()} {rng.choice(SIGNS)} {inner()})",
            f"{inner()}[{inner()}]",
            f"{inner()}{rng.choice(list(METHODS))}({', '.join(rest)})",
            *[f"{rng.choice([*FUNCTIONS, 's', 's'])}({', '.join([inner(), *rest])})"] * 4,
        ]
    )


def fuzzed(rng):
    text = rng.choice([" + ", ":", " * "]).join(
        rng.choice(["{}", "I({})"]).format(calculation(rng, 2))
        for _ in range(rng.choice([1, 1, 2]))
    )
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(STRAY) + text[at:] if rng.random() < 0.2 else text


@pytest.mark.filterwarnings("ignore")
def test_a_fuzzed_formula_gives_a_matrix_or_a_message_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, matrices = random.Random(1), 0
    for text in (fuzzed(rng) for _ in range(3000)):
        try:
            design = Design(text, SITES)
            assert np.isfinite(design.at(SITES[:3])).all()
            matrices += 1
            calculate(text, SITES)
        except InputError:
            pass
    assert matrices > 100 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(" * 5000 + "a" + ")" * 5000, "nested"),
        ("log(" * 3000 + "a" + ")" * 3000, "nested"),
        ("I(" + "-" * 5000 + "a)", "nested"),
        ("I(a" + "+a" * 5000 + ")", "nested"),
        ("a + " * 100_000 + "a", "characters"),
        ("I(a + 9^9^9^9)", "not a finite number"),
        ("I(a + 'b' * 1e10)", "text has no arithmetic"),
        ("ns(a, df = 1e9)", "500"),
        ("poly(a, 1e9, raw = TRUE)", "500"),
        ("cr(a, df = 1e6)", "500"),
        ("cut(a, 1e10)", "500"),
        ("I(a %in% seq(0, 1, length.out = 1e10))", "10,000"),
        ("factor(a):factor(-a):factor(2 * a):factor(a / 2)", "columns of a formula"),
        ("*".join(f"I(a^{k})" for k in range(40)), "terms"),
    ],
    ids=lambda value: value[:30],
)
def test_a_formula_past_a_limit_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        Design(formula, SITES)


def test_the_manual_lists_all_that_a_formula_can_call():
    manual = (Path(__file__).parents[2] / "docs" / "formulas.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`([\w.]+)[`(]", manual))
    assert {*FUNCTIONS, *METHODS, *CONSTANTS} - listed == set()
