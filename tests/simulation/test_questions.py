"""A paper's own estimands, tests, measures, sampling and truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krigeflow import InputError
from krigeflow.report import simulation_wording as wording
from krigeflow.simulation import performance
from krigeflow.simulation.replicates import run_replicates
from krigeflow.studies.simulation import check, methods_of, questions_of, scenario_of, streams_of

MINE = """
import numpy as np, pandas as pd
from scipy import stats

def populate(rng, shift=0.0):
    x, y = rng.uniform(size=(2, 40))
    units = pd.DataFrame({"x": x, "y": y, "amount": shift + rng.normal(size=40)})
    return units, {"spread": 1}

def truths(units, shift):
    return {"mean": shift, "largest": units["amount"].max()}

def student(plots, cells, shift=99, trim=0.0):
    test = stats.ttest_1samp(plots["amount"], 0)
    answer = {"estimate": stats.trim_mean(plots["amount"], trim), "p_value": test.pvalue}
    return {"mean": answer, "parameters": {"spread": 2, "shift": 3, "other": 4}, "saw": shift}

def at_times(plots, cells, rng):
    assert rng.random() < 0.8
    return {"largest": plots["amount"].max()} | ({"mean": 0} if rng.random() < 0.5 else {})

def absolute(answer, truth):
    return np.mean(np.abs(answer["estimate"] - truth))

def of_draws(answer, truth):
    return len(answer["draws"])

def richest(units, plots):
    return units.nlargest(plots, "amount")

def weighted(units):
    return [0, 1, 2, 3], [1, 1, 1, len(units) - 3]

def yearly(plots, cells):
    return plots.groupby("time")["amount"].mean() * (len(plots) + len(cells)) / 2
"""
STUDENT = {"name": "student", "function": "mine.py:student"}
OWN = {"truth": {"function": "mine.py:populate"}, "plots": 10}
ASKED = OWN | {"estimands": "mine.py:truths", "factors": {"shift": [0]}}


@pytest.fixture
def run(study, tmp_path):
    """The replicates of every scenario, as the workflow gathers them, and their summary."""
    (tmp_path / "mine.py").write_text(MINE)

    def run(count, **keys):
        whole, batches = study(**keys), []
        check(whole, seed=1)
        for name, each in whole.each_scenario().items():
            source = scenario_of(one := each.study, 1)
            options = {"questions": questions_of(one), "level": 0.95, "seed": 1, "name": name}
            options["streams_of"] = streams_of(one, name, each.labels, each.prefix)
            methods = methods_of(one, source.coordinates)
            batches.append(run_replicates(source, range(1, count + 1), methods=methods, **options))
        names = {name: name for name in whole.method_names}
        rows = performance.gathered(batches, whole.scenario_names, names, count)
        return rows, performance.summarise_totals(rows, measures=list(whole.measures))

    return run


def test_the_size_and_the_power_are_those_of_students_test(run):
    _, summary = run(200, **ASKED | {"factors": {"shift": [0, 1]}}, methods=[STUDENT])
    critical = stats.t.ppf(0.975, 9)
    expected = np.array([0.05, stats.nct.sf(critical, 9, np.sqrt(10))])
    error = np.sqrt(expected * (1 - expected) / 200)
    assert (np.abs(summary["rejection"] - expected) < 3 * error).all()
    # In the estimand's own unit, although its truth is zero.
    assert (np.abs(summary["rmse"] - 10**-0.5) < 3 * summary["rmse_mcse"]).all()
    assert summary["estimand"].tolist() == ["mean", "mean"]


def test_each_method_is_scored_on_what_it_answers_and_a_gap_is_a_failure(run):
    methods = ["sample_mean", STUDENT, {"name": "moody", "function": "mine.py:at_times"}]
    rows, summary = run(20, **ASKED | {"factors": {"shift": [9]}}, methods=methods)
    found = summary.set_index(["method", "estimand"])
    assert set(found.index) == {
        *[("sample_mean", "total"), ("student", "mean"), ("moody", "mean"), ("moody", "largest")]
    }
    assert (found["replicates"] == 20).all()
    assert found["quantity"].eq("total").to_dict() == {
        key: key[1] == "total" for key in found.index
    }
    moody = rows[rows["method"] == "moody"].groupby("estimand")["estimate"].count()
    assert (20 - moody).to_dict() == found.loc["moody", "failed"].to_dict()
    assert 0 < moody["mean"] < moody["largest"] < 20
    said = " ".join(wording.headline(summary, pd.DataFrame(), 0.95, "totals", ["student", "moody"]))
    assert "For 'mean', the method 'student' missed by" in said and "the sample mean" in said


def test_a_generator_states_its_parameters_and_nothing_that_a_method_returns_is_lost(run):
    rows, _ = run(2, **ASKED, methods=[STUDENT])
    recovery = performance.summarise_parameters(rows).set_index("parameter")
    np.testing.assert_equal(recovery["bias"].to_dict(), {"spread": 1, "shift": 3, "other": np.nan})
    # The truth's factor did not reach the method's argument of the same name.
    assert set(rows["returned_saw"].dropna()) == {99}


def test_the_levels_of_a_tuning_parameter_see_the_same_surveys(run):
    keys = ASKED | {"factors": {"shift": [0, 1], "trim": [0.0, 0.2]}}
    rows, _ = run(2, **keys, methods=[STUDENT])
    by_scenario = rows.dropna(subset="p_value").groupby("scenario")[["p_value", "estimate"]].sum()
    assert by_scenario.nunique().tolist() == [2, 4]
    with pytest.raises(InputError, match=r"'trimm' is no key.*Did you mean 'trim'"):
        run(1, **OWN, factors={"trimm": [0.1]}, methods=[STUDENT])


def test_a_measure_is_averaged_and_its_failure_is_not_the_methods(run):
    measures = {"absolute": "mine.py:absolute", "count": "mine.py:of_draws"}
    keys = {"truth": {"sites": 90}, "plots": 45, "draws": 20, "measures": measures}
    rows, summary = run(2, **keys, methods=["independent", "sample_mean"])
    totals = rows[rows["quantity"] == "total"]
    errors = (totals["estimate"] - totals["truth"]).abs().groupby(totals["method"]).mean()
    assert summary["absolute"].tolist() == pytest.approx(errors.tolist())
    assert summary[["count", "unmeasured", "failed"]].fillna(-1).to_numpy().tolist() == [
        [20, 0, 0],
        [-1, 2, 0],
    ]
    assert "failed_measures" in {flag.code for flag in performance.doubts(summary, 0.95)}
    assert "absolute" in set(performance.differences(rows, measures=list(measures))["measure"])


def test_a_study_of_kriging_takes_estimands_and_measures_too(run):
    keys = ASKED | {"of": "kriging", "plots": 30, "measures": {"absolute": "mine.py:absolute"}}
    _, summary = run(2, **keys, methods=["default", STUDENT])
    assert summary["estimand"].tolist() == ["prediction", "mean"]
    assert (summary["absolute"] <= summary["rmse"]).all()


def test_a_sampling_of_ones_own_chooses_the_plots_and_may_weigh_them(run, study, tmp_path):
    def survey(name):
        found = study(**OWN, sampling={"function": f"mine.py:{name}"}).only("truth")
        return scenario_of(found, 1).survey(np.random.default_rng(1))

    richest = survey("richest")
    assert sorted(richest.plots["amount"]) == sorted(richest.population.units["amount"])[-10:]
    assert survey("weighted").plots["(weight)"].tolist() == [1, 1, 1, 37]
    with pytest.raises(InputError, match="must return some of the 40 units"):
        run(1, **ASKED, sampling={"function": "mine.py:truths"}, methods=["sample_mean"])


@pytest.mark.parametrize("permanent", [False, True])
def test_surveys_over_time_score_each_times_total(run, study, permanent):
    truth = {"sites": 90, "times": [2019, 2021], "growth": 0.5, "time_correlation": 1}
    truth |= {"spatial_share": 1, "kernel": "matern", "smoothness": 0.8, "anisotropy": [30, 0.5]}
    keys = {"truth": truth, "plots": 45, "draws": 20, "sampling": {"permanent": permanent}}
    methods = ["sample_mean", {"name": "mine", "function": "mine.py:yearly"}, "default"]
    rows, _ = run(1, **keys, methods=methods)
    found = rows.set_index(["method", "estimand"])
    assert found.loc[("mine", "2021"), "truth"] / found.loc[("mine", "2019"), "truth"] == (
        pytest.approx(np.e)
    )
    mine, mean = found.loc["mine", "estimate"], found.loc["sample_mean", "estimate"]
    assert mine.tolist() == pytest.approx(mean.tolist())
    assert (mine["2021"] / mine["2019"] == pytest.approx(np.e)) == permanent
    assert np.isfinite(found.loc["default", "upper"]).all()
