"""The simulated truth, the replicates and their summaries."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import special, stats
from scipy.spatial import KDTree

from krigeflow import InputError
from krigeflow.config.simulation import SimulationStudy
from krigeflow.simulation.methods import METHODS
from krigeflow.simulation.performance import doubts, summarise_parameters, summarise_totals
from krigeflow.simulation.replicates import run_replicates
from krigeflow.simulation.scenarios import hexagonal_lattice
from krigeflow.studies.simulation import check, scenario_of


def scenario(plots=100, **truth):
    return scenario_of(SimulationStudy.model_validate({"plots": plots, "truth": truth}), 1)


def run(source, replicates, methods):
    return run_replicates(
        source, replicates, methods=methods, draws=20, level=0.95, seed=1, name="a"
    )


def test_the_lattice_has_one_site_for_each_hexagon():
    distances = KDTree(points := hexagonal_lattice(3528, 24e6)).query(points, k=7)[0][:, 1:]
    spacing = np.median(distances, axis=0)
    assert spacing**2 * np.sqrt(3) / 2 == pytest.approx(np.full(6, 24e6))
    assert np.ptp(points[:, 0]) == pytest.approx(np.ptp(points[:, 1]), rel=0.05)


@pytest.mark.parametrize(
    ("margin", "errors"),
    [
        ("lognormal", stats.norm()),
        ("weibull", stats.gumbel_l(np.euler_gamma * np.sqrt(6) / np.pi, np.sqrt(6) / np.pi)),
    ],
)
def test_simulated_amounts_have_the_stated_margins(margin, errors):
    source, rng = scenario(sites=500, spatial_share=0, margin=margin), np.random.default_rng(0)
    sites = pd.concat(source.population(rng) for _ in range(20))
    assert (sites["amount"] == 0).mean() == pytest.approx(
        np.log((1 + np.e) / (1 + np.e**-2)) / 3, abs=0.015
    )
    positive = sites[sites["amount"] > 0]
    assert (
        stats.kstest(np.log(positive["amount"]) - 1 - 5 * positive["x2"], errors.cdf).pvalue > 0.01
    )


def test_simulated_scores_have_the_stated_correlation():
    source = scenario(plots=10, sites=16, spatial_share=0.8, zero=[-50, 0], positive=[0, 0])
    rng = np.random.default_rng(1)
    scores = np.log([source.population(rng)["amount"][:2] for _ in range(2000)])
    expected = 0.8 * np.exp(-np.sqrt(2 * 24e6 / np.sqrt(3)) / 25_000)
    assert np.corrcoef(scores.T)[0, 1] == pytest.approx(expected, abs=0.04)


def test_jitter_weakens_the_dependence_and_censoring_does_not():
    """With 481 sites and a true share of 0.8, an independent program found 0.628 and 0.794."""
    table = run(
        scenario(plots=481, sites=490, spatial_share=0.8, area_per_site=176e6),
        range(8),
        ["jittered", "default"],
    )
    share = summarise_parameters(table).query("parameter == 'spatial_share'").set_index("method")
    for method, expected in (("jittered", 0.628), ("default", 0.794)):
        assert share.loc[method, "mean"] == pytest.approx(
            expected, abs=3 * share.loc[method, "mean_mcse"]
        )
    assert share.loc["default", "mean"] > share.loc["jittered", "mean"] + 0.1


def test_a_replicate_depends_neither_on_its_batch_nor_on_the_other_methods():
    source = scenario(sites=200)
    every, alone = run(source, [1, 2], list(METHODS)), run(source, [2], ["default"])
    assert (every["failure"] == "").all()
    pd.testing.assert_frame_equal(
        every.query("replicate == 2 and method == 'default'").reset_index(drop=True), alone
    )


def test_a_failed_fit_is_counted_and_explained():
    table = run(scenario(sites=200, zero=[special.logit(0.999), 0]), [1, 2], ["default"])
    summary = summarise_totals(table)
    assert summary[["replicates", "failed", "coverage"]].iloc[0].tolist() == [2, 2, 0]
    assert table["failure"].str.contains("plots").all()
    assert [flag.code for flag in doubts(summary, 0.95)] == ["few_replicates", "failed_fits"]


def test_the_summary_of_four_replicates_worked_by_hand():
    estimate = np.array([90.0, 110.0, 130.0, 110.0])
    table = pd.DataFrame(
        {"scenario": "a", "method": "m", "quantity": "total", "truth": 100.0, "estimate": estimate}
        | {"lower": estimate - 15, "upper": estimate + 15, "mfn": [1.0, 2.0, 4.0, 9.0]}
        | {"zone_error": [0.1, 0.1, 0.1, 0.5], "zone_coverage": 1.0}
        | {"flags": "", "failure": ["", "", "", "The fit did not converge."]}
    )
    row = summarise_totals(table).iloc[0]
    names = ["failed", "bias", "bias_mcse", "rmse", "coverage", "width", "mfn"]
    names += ["interval_score", "zone_rmse", "zone_coverage"]
    assert row[names].tolist() == pytest.approx(
        [1, 0.1, np.sqrt(0.08 / 12), np.sqrt(0.03), 0.5, 0.3, 3, 1.8, np.sqrt(0.07), 0.75]
    )
    wilson = stats.binomtest(2, 4).proportion_ci(method="wilson")
    assert row[["coverage_lower", "coverage_upper"]].tolist() == pytest.approx(list(wilson))


def test_a_real_population_gives_its_own_total_and_hides_the_cells(resources):
    keys = {"population": resources / "walker_sample.csv", "response": "V", "plots": 100}
    survey = scenario_of(SimulationStudy.model_validate(keys), 1).survey(np.random.default_rng(0))
    assert survey.total == pytest.approx(pd.read_csv(keys["population"])["V"].sum())
    assert (len(survey.plots), len(survey.cells), "V" in survey.cells) == (100, 370, False)
    with pytest.raises(InputError, match="only 470 units"):
        check(SimulationStudy.model_validate(keys | {"plots": 470}), seed=1)


def test_more_replicates_reuse_every_batch_that_is_there(tmp_path):
    (tmp_path / "truth").mkdir()
    for name in ("1-4", "5-6"):
        (tmp_path / "truth" / f"{name}.parquet").touch()
    files = SimulationStudy(replicates=13, batch_size=5).batch_files(str(tmp_path))
    assert files == [f"{tmp_path}/truth/{name}.parquet" for name in ("1-4", "5-6", "7-11", "12-13")]


@pytest.mark.parametrize(
    "keys", [{"response": "V"}, {"population": "a.csv"}, {"dependence": "none"}, {"effort": "a"}]
)
def test_keys_that_do_not_go_together_are_refused(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        SimulationStudy.model_validate(keys)


def test_the_workflow_says_that_replicates_are_too_few_and_adds_only_new_ones(project):
    study = {"plots": 80, "truth": {"sites": 200}, "draws": 20, "replicates": 2}
    study["scenarios"] = {"strong": {"spatial_share": 0.8}}
    assert "too few" in project.configure({"simulation": {"s": study}}).run("simulation")
    before, table = project.stamps(), "results/simulation/s/summary.csv"
    project.configure({"simulation": {"s": study | {"replicates": 3}}}).run(table)
    new = {name for name, stamp in project.stamps().items() if before.get(name) != stamp}
    assert {name for name in new if "batches" in name} == {
        "simulation/s/batches/strong/3-3.parquet"
    }
    summary = pd.read_csv(project.folder / table)
    assert summary["method"].tolist() == SimulationStudy().methods
    assert set(summary["replicates"]) == {3}
    assert {"failed", "bias", "rmse", "coverage", "width", "mfn", "rmse_mcse"} <= set(summary)
