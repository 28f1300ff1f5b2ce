"""The scenarios that factors make, and the jobs that compute them."""

import re
from pathlib import Path

import pandas as pd
import pytest

from krigeflow.config.factors import RESULT_COLUMNS
from krigeflow.config.sources import paths_in
from krigeflow.simulation import performance


def test_each_combination_is_a_scenario_with_its_own_keys(study):
    found = study(
        truth={"sigma": 2},
        factors={"transects": [None, 5], "plots": [100, 400], "zero": {"rare": [3, -3]}},
        scenarios={"odd": {"margin": "weibull"}},
    ).each_scenario()
    assert [tuple(each.levels.values()) for each in found.values()] == [
        ("none", 100, "rare"),
        ("none", 400, "rare"),
        (5, 100, "rare"),
        (5, 400, "rare"),
        ("none", 481, "1_-3"),
    ]
    one = found["plots-400_transects-5_rare"].study
    assert (one.plots, one.sampling.transects, one.truth.zero, one.truth.sigma) == (
        400,
        5,
        (3, -3),
        2,
    )


def test_a_scenarios_name_outlasts_a_new_level_and_a_new_order(study):
    before = study(factors={"range": [1000.0], "plots": [50]}).scenario_names
    after = study(factors={"plots": [20, 50], "range": [1000]}).scenario_names
    assert before == after[1:]


def test_a_level_may_change_several_keys_and_name_files_that_the_manifest_finds(study, tmp_path):
    for name in ("a.csv", "mine.py", "other.py"):
        (tmp_path / name).touch()
    found = study(
        factors={
            "world": {"mine": {"function": "mine.py:f"}, "map": {"sites": "a.csv", "plots": 20}}
        },
        methods=[{"name": "m", "function": "other.py:g"}],
    )
    assert {path.name for path in paths_in(found)} == {"a.csv", "mine.py", "other.py"}
    assert found.only("map").table.file == str(tmp_path / "a.csv")


def test_factors_cross_the_responses_of_a_population(study, resources):
    keys = {"population": str(resources / "fulmar.csv"), "response": ["fulmar", "depth"]}
    found = study(**keys, factors={"plots": [50]}).each_scenario()
    assert {name: each.levels for name, each in found.items()} == {
        "fulmar_plots-50": {"response": "fulmar", "plots": 50},
        "depth_plots-50": {"response": "depth", "plots": 50},
    }


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"factors": {"sptial_share": [0.3]}}, "Did you mean 'spatial_share'?"),
        ({"factors": {"spatial_share": [0.3, 2]}}, "spatial_share is 2, but it should be less"),
        ({"factors": {"plots": 100}}, "the factor 'plots' needs levels"),
        ({"factors": {"plots": [50, 50]}}, "a level twice"),
        ({"factors": {"rates": [[1, 2]]}}, "'strata' and 'rates' go together"),
        ({"factors": {"plots": [50], "size": {"a": {"plots": 60}}}}, "both change 'plots'"),
        ({"factors": {"method": {"a": {"plots": 60}}}}, "a column of the results"),
        (
            {"factors": {key: [*range(10, 110)] for key in ("plots", "sites", "range")}},
            "1,000,000",
        ),
        ({"factors": {"plots": {"a": 50}}, "scenarios": {"A": {}}}, "two scenarios"),
        ({"methods": ["defualt"]}, "methods[1] is 'defualt'"),
        ({"methods": [{"name": "plain"}]}, "'plain' is a built-in method"),
        ({"methods": [{"name": "a", "dependance": "matern"}]}, "Did you mean 'dependence'?"),
        ({"methods": [{"name": "a", "function": "mine.py"}]}, "as in 'mine.py:forest'"),
        ({"methods": [{"name": "a", "function": "lost.py:f"}]}, "lost.py' does not exist"),
        ({"methods": [{"name": "a", "function": "a.py:f", "zero": 1}]}, "takes no 'zero'"),
        ({"of": "krige"}, "must be totals, kriging, causal"),
        ({"of": "kriging", "truth": {"spatial_share": 1}}, "unknown key 'spatial_share'"),
        ({"of": "causal", "truth": {"range": [1, 2, 3]}}, "one for each variable"),
    ],
)
def test_a_mistake_is_named(review, keys, words):
    assert words in " ".join(review(**keys).problems)


def test_each_factor_is_a_column_and_none_can_hide_a_result(study, replicates):
    found = study(truth={"sites": 60}, plots=30, draws=20, factors={"margin": ["weibull"]})
    rows = replicates(found.model_copy(update={"methods": ["plain", "sample_mean"]}), 1)
    summaries = performance.summarise_totals, performance.differences
    tables = [rows, *(each(rows) for each in (*summaries, performance.summarise_parameters))]
    levels = {name: each.levels for name, each in found.each_scenario().items()}
    tables = [performance.with_factors(table, levels) for table in tables]
    assert all(set(table["margin"]) == {"weibull"} for table in tables)
    assert [name for name in pd.concat(tables) if not RESULT_COLUMNS.fullmatch(name)] == ["margin"]


def new_batches(study, folder):
    """Those of the study's batches that were not there. They are there afterwards."""
    new = [path for path in map(Path, study.batch_files(str(folder))) if not path.exists()]
    for path in new:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return {re.sub(r"[0-9a-f]{8}|.parquet", "", str(path.relative_to(folder))) for path in new}


def test_a_new_method_level_or_replicate_computes_only_itself(study, tmp_path):
    keys = {"factors": {"plots": [50]}, "methods": ["plain", "naive"], "replicates": 4}
    steps = [
        ({}, {"plots-50/naive+plain/1-4"}),
        ({"methods": ["naive", "default", "plain"]}, {"plots-50/default/1-4"}),
        (
            {"replicates": 7, "batch_size": 2},
            {f"plots-50/default+naive+plain/{k}" for k in ("5-6", "7-7")},
        ),
        ({"methods": ["naive"], "replicates": 5, "batch_size": 9}, set()),
        ({"methods": ["naive", {"name": "own"}]}, {"plots-50/default-/1-5"}),
        ({"factors": {"plots": [20, 50]}}, {"plots-20/naive/1-5", "plots-20/default-/1-5"}),
        ({"methods": ["naive", {"name": "renamed"}]}, set()),
    ]
    for changes, expected in steps:
        keys |= changes
        planned = study(**keys).batch_files(str(tmp_path))
        assert new_batches(study(**keys), tmp_path) == expected
        assert study(**keys).batch_files(str(tmp_path)) == planned
    (tmp_path / "plots-50/naive+plain/1-4.parquet").unlink()
    assert new_batches(study(**keys), tmp_path) == {"plots-50/naive/1-4"}


@pytest.mark.parametrize(("levels", "count"), [(1, 10_000), (4, 2500), (4, 10_000)])
def test_ten_thousand_replicates_make_about_a_hundred_jobs(study, tmp_path, levels, count):
    keys = {"factors": {"plots": list(range(10, 10 + levels))}, "replicates": count}
    files = study(**keys, methods=["plain", "naive", {"name": "own"}]).batch_files(str(tmp_path))
    spans = [map(int, Path(file).stem.split("-")) for file in files]
    assert 80 <= len(files) <= 100
    assert sum(last - first + 1 for first, last in spans) == 2 * levels * count
