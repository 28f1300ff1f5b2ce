"""A user's own method and generator."""

import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError
from krigeflow.simulation.fingerprint import fingerprint
from krigeflow.simulation.performance import summarise_totals

SMALL = {"truth": {"sites": 90}, "plots": 45}
MINE = {"name": "mine", "function": "mine.py:f"}
SAMPLE_MEAN = """
import numpy as np
from scipy import stats

def f(plots, cells, *, level, rng):
    y, units = plots["amount"], len(plots) + len(cells)
    se = units * y.sem() * np.sqrt(1 - len(y) / units)
    lower, upper = stats.t.interval(level, len(y) - 1, units * y.mean(), se)
    plots["amount"] = 0.0
    return {"estimate": units * y.mean(), "se": se, "lower": lower, "upper": upper}
"""


@pytest.fixture
def write(tmp_path):
    return lambda text, name="mine.py": (tmp_path / name).write_text(text)


def test_a_users_sample_mean_gives_the_rows_of_the_built_in_one(write, study, replicates):
    """It also overwrites its plots, which the method after it must not notice."""
    write(SAMPLE_MEAN)
    table = replicates(study(**SMALL, methods=[MINE, "sample_mean"]), 10)
    for rows, names in (
        (table, ["truth", "estimate", "se", "lower", "upper"]),
        (summarise_totals(table), ["bias", "rmse", "rmse_mcse", "coverage", "width", "model_se"]),
    ):
        mine, built_in = (own[names].to_numpy() for _, own in rows.groupby("method"))
        np.testing.assert_allclose(mine, built_in, rtol=1e-12, equal_nan=False)
    assert (table["seconds"] > 0).all()


def test_a_function_may_give_zones_and_parameters_and_take_arguments(write, study, replicates):
    write(
        "def f(plots, cells, *, level, rng, sigma):\n"
        "    zones = {'estimate': [0] * 9, 'lower': [0] * 9, 'upper': [1e9] * 9}\n"
        "    return {'estimate': 1, 'zones': zones, 'parameters': {'sigma': sigma, 'other': 1}}"
    )
    table = replicates(study(**SMALL, methods=[MINE | {"arguments": {"sigma": 3}}]), 1)
    assert table[["quantity", "estimate"]].to_numpy().tolist() == [["total", 1], ["sigma", 3]]
    assert table.loc[0, "zone_coverage"] == 1 and table.loc[1, "truth"] == 1


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", "mine.py:f raised ZeroDivisionError at line 3: division by zero"),
        ("raise SystemExit(3)", "raised SystemExit"),
        ("return None", "returned None, but must return a dictionary"),
        ("return {'total': 1}", "no 'estimate'"),
        ("return {'estimate': 'many'}", "'many' as 'estimate'"),
        ("return {'estimate': float('nan')}", "nan as 'estimate'"),
        ("return {'estimate': [1, [2]]}", "as 'estimate'"),
        ("return {'estimate': cells['x']}", "45 values as 'estimate'"),
        ("return {'estimate': 1, 'lower': 0}", "only one of"),
        ("return {'estimate': 1, 'lower': 2, 'upper': 0}", "'lower' above its 'upper'"),
        ("return {'estimate': 1, 'se': -1}", "negative 'se'"),
        ("return {'estimate': 1, 'parameters': [1]}", "'parameters' returned [1]"),
    ],
)
def test_nonsense_is_a_counted_failure_that_loses_nothing_else(
    write, study, replicates, body, words
):
    write(
        "def f(plots, cells, *, level, rng, calls=[]):\n"
        f"    if calls.append(1) or len(calls) == 2:\n        {body}\n"
        "    return {'estimate': 1, 'lower': 0, 'upper': 1e9}"
    )
    table = replicates(study(**SMALL, methods=[MINE, "sample_mean"]), 3)
    assert words in table.loc[2, "failure"]
    summary = summarise_totals(table)
    assert summary[["replicates", "failed"]].to_numpy().tolist() == [[3, 1], [3, 0]]
    assert summary.loc[0, "coverage"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def f(:", "Loading .*mine.py raised SyntaxError"),
        ("import no_such_package", "ModuleNotFoundError at line 1"),
        ("def ff(): ...", "no function 'f'. Did you mean 'ff'"),
        ("def f(plots, cells): ...", r"cannot be called as f\(plots, cells, level=..., rng=...\)"),
    ],
)
def test_a_function_that_cannot_run_at_all_stops_the_check(write, study, replicates, text, words):
    write(text)
    with pytest.raises(InputError, match=words):
        replicates(study(**SMALL, methods=[MINE]), 1)


GENERATOR = """
import numpy as np, pandas as pd

def f(*, rng, sites, each, luck=1):
    assert rng.random() < luck, "no luck"
    x, y = np.random.uniform(size=(2, sites))
    return pd.DataFrame({"x": x, "y": y, "amount": each})
"""


def test_a_generator_gets_its_keys_and_repeats_itself_even_on_numpys_global_stream(
    write, study, replicates
):
    write(GENERATOR + "def g(plots, cells, **_): return {'estimate': plots['x'].sum()}")
    keys = {"truth": {"function": "mine.py:f", "sites": 30}, "factors": {"each": [2, 5]}}
    found = study(**keys, plots=10, methods=[{"name": "g", "function": "mine.py:g"}])
    first, again = (replicates(found, 2, "each-5").drop(columns="seconds") for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert first["truth"].tolist() == [150, 150] and first["estimate"].is_unique


def test_a_generator_that_fails_is_counted_but_is_no_miss_of_the_method(write, study, replicates):
    write(GENERATOR)
    truth = {"function": "mine.py:f", "sites": 30, "arguments": {"each": 1, "luck": 0.6}}
    table = replicates(study(truth=truth, plots=10, methods=["sample_mean"]), 12)
    summary, lost = summarise_totals(table).iloc[0], table["failure"].str.contains("no luck").sum()
    assert 0 < summary["failed"] == lost < 12 and summary["coverage"] == 1
    truth["arguments"]["luck"] = 0
    with pytest.raises(InputError, match="no luck"):
        replicates(study(truth=truth, plots=10), 1)


FILE = """
import math
import beside
SCALE, OTHER = 2, 3
TABLE = {}
TABLE["a"] = 4

def helper(x):
    return SCALE * x + TABLE["a"] + beside.k

def f(x):
    return helper(x) + 1

def g(x):
    return math.sqrt(x) + 5

if __name__ == "__main__":
    print(g(6))
"""


@pytest.mark.parametrize(
    ("old", "new", "repeats"),
    [
        ("+ 1", "+ 7", True),
        ("SCALE * x", "SCALE / x", True),
        ("= 2, 3", "= 7, 3", True),
        ("= 4", "= 7", True),
        ("k = 1", "k = 7", True),
        ("+ 5", "+ 7", False),
        ("+ 1", "+ 1  # one more", False),
        ("import math", "import math, random\nLIMIT = 7\ndef h(): ...", False),
        ("g(6)", "f(7)", False),
    ],
)
def test_an_edit_repeats_a_function_only_if_it_can_change_it(write, tmp_path, old, new, repeats):
    def after(old, new):
        write(FILE.replace(old, new))
        write("k = 1".replace(old, new), "beside.py")
        return fingerprint(tmp_path / "mine.py", "f")

    assert (after(old, old) != after(old, new)) == repeats
