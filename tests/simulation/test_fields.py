"""Simulation studies of kriging and of causal models."""

import numpy as np
import pandas as pd
import pytest

from krigeflow.simulation.performance import selection, summarise_parameters, summarise_totals
from krigeflow.studies.simulation import scenario_of

KRIGING = {"of": "kriging", "plots": 40}
FIELD = {
    "sites": 64,
    "variance": 4,
    "nugget_variance": 1,
    "coefficients": {"Intercept": 3, "x1": 2},
}


def test_with_the_known_covariance_kriging_keeps_its_promises(study, replicates):
    """In theory it is unbiased, its intervals are exact, and its errors are as large as it says."""
    table = replicates(study(**KRIGING, truth=FIELD, methods=["known"]), 100)
    row, trend = summarise_totals(table).iloc[0], summarise_parameters(table)
    for name, expected in (("bias", 0), ("coverage", 0.95), ("rmse", row["model_se"])):
        assert row[name] == pytest.approx(expected, abs=3 * row[f"{name}_mcse"])
    assert trend["parameter"].tolist() == ["trend:Intercept", "trend:x1"]
    assert (abs(trend["mean"] - [3, 2]) < 3 * trend["mean_mcse"]).all()


def test_kriging_scores_only_the_parameters_that_the_truth_has_too(study, replicates):
    methods = ["reml", {"name": "round", "covariance": {"kernel": "spherical"}}]
    methods += [{"name": "flat", "trend": 1}]
    table = summarise_parameters(replicates(study(**KRIGING, truth=FIELD, methods=methods), 1))
    scored = table.groupby("method")["parameter"].agg(set).to_dict()
    shared = {"trend:Intercept", "trend:x1", "variance", "nugget_variance", "nugget_ratio"}
    assert scored == {"reml": shared | {"range"}, "round": shared}


def test_a_users_generator_and_predictor_are_scored_on_the_cells(study, replicates, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np, pandas as pd\n"
        "def world(rng):\n"
        "    x, y = rng.uniform(size=(2, 50))\n"
        "    return pd.DataFrame({'x': x, 'y': y, 'true_amount': x, 'amount': x + 9})\n"
        "def guess(plots, cells, *, level, rng):\n"
        "    assert 'true_amount' not in [*plots, *cells] and 'amount' not in cells\n"
        "    x = cells['x'] + np.resize([1, -3], len(cells))\n"
        "    return {'estimate': x, 'lower': x - 2, 'upper': x + 2}"
    )
    methods = [{"name": "guess", "function": "mine.py:guess"}]
    found = study(**KRIGING, truth={"function": "mine.py:world"}, methods=methods)
    row = summarise_totals(replicates(found, 2)).iloc[0]
    names = ["failed", "bias", "rmse", "coverage", "width", "interval_score"]
    assert row[names].tolist() == pytest.approx([0, -1, np.sqrt(5), 0.5, 4, 24])


def test_the_causal_truth_has_the_stated_covariance(study):
    truth = {"sites": 10, "variance": [4, 1], "amplitude": 0.5, "nugget_variance": [1, 2]}
    source = scenario_of(study(of="causal", truth=truth | {"range": 0.01}), 1)
    rng = np.random.default_rng(0)
    sites = pd.concat(source.populate(rng) for _ in range(300))
    assert sites[["y1", "y2"]].cov().to_numpy() == pytest.approx(
        np.array([[5, 2], [2, 4]]), abs=0.3
    )


def test_aic_finds_a_strong_cause_and_only_its_model_recovers_the_effect(study, replicates):
    methods = ["independent", "pointwise"]
    found = study(of="causal", truth={"sites": 40, "amplitude": 3}, mean=0, methods=methods)
    table = replicates(found, 3)
    chosen = selection(table)[["criterion", "method", "true_model", "picked"]]
    assert chosen.to_numpy().tolist() == [
        ["aic", "independent", False, 0],
        ["aic", "pointwise", True, 1],
    ]
    scored = summarise_parameters(table).set_index(["method", "parameter"])
    assert scored.loc[("pointwise", "amplitude[y1->y2]"), "median"] == pytest.approx(3, abs=1)
    assert "variance[y1]" in scored.loc["independent"].index
    assert "variance[y2]" not in scored.loc["independent"].index
    assert summarise_totals(table)["estimand"].tolist() == ["y1", "y1", "y2", "y2"]


def test_each_criterion_chooses_among_its_own_fits_and_a_failure_is_never_picked():
    table = pd.DataFrame(
        [(1, "a", "aic", 5), (1, "b", "aic", 3), (1, "c", "dic", 1), (2, "a", "aic", 9)],
        columns=["replicate", "method", "quantity", "estimate"],
    ).assign(scenario="s", true_model=np.nan)
    assert selection(table).set_index("method")["picked"].to_dict() == {"a": 0.5, "b": 0.5, "c": 1}


def test_the_workflow_says_how_often_dic_picks_the_true_model(project):
    study = {"of": "causal", "truth": {"sites": 25, "amplitude": 3}, "replicates": 1, "mean": 0}
    study |= {"inference": "mcmc", "chains": 2, "draws": 20, "warmup": 5, "thin": 1}
    study |= {"methods": ["independent", "pointwise"], "factors": {"plots": [25]}}
    folder = "results/simulation/s"
    targets = f"{folder}/summary.json", f"{folder}/figures/performance_plots-25.png"
    project.configure({"simulation": {"s": study}}).run(*targets)
    table = pd.read_csv(project.folder / folder / "selection.csv")
    assert table[["plots", "criterion", "true_model"]].to_numpy().tolist() == [
        [25, "dic", False],
        [25, "dic", True],
    ]
    assert "DIC picked the true model" in (project.folder / targets[0]).read_text()
