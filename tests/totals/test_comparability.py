"""What the plots cannot tell must be said."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from krigeflow import CopulaModel, InputError
from krigeflow.field.times import Times
from krigeflow.totals.checks.diagnostics import Normality, SpatialTest
from krigeflow.totals.checks.estimates import compare_estimates
from krigeflow.totals.checks.verdict import Check, Evidence, verdict, weigh
from krigeflow.totals.margins.candidates import FAMILIES
from krigeflow.totals.margins.families import Lognormal
from krigeflow.totals.validation import cross_validate, score_validation


def rng(seed=0):
    return np.random.default_rng(seed)


def with_sides(table):
    return table.assign(side=np.where(table["x"] < 10, "west", "east"))


MODEL = CopulaModel(response="v", time="year", margin="gamma", kernel=None)
CELLS = with_sides(pd.DataFrame(np.indices((20, 20)).reshape(2, -1).T + 0.5, columns=["x", "y"]))
PLOTS = with_sides(pd.DataFrame(rng().uniform(0, 20, (900, 2)), columns=["x", "y"]))
PLOTS["year"] = np.repeat([2019, 2020, 2021], 300)
# The mean is 4 in the east and 1 in the west, so the total is 1,000 each year.
PLOTS["v"] = rng(1).gamma(2, np.where(PLOTS["side"] == "east", 4, 1)) * rng(2).integers(2, size=900)
MISSED = PLOTS[(PLOTS["year"] != 2020) | (PLOTS["side"] == "west")]


def messages(flags):
    return {flag.code: flag.message for flag in flags}


def checks_of(validation=(), estimates=None):
    evidence = Evidence(
        pd.DataFrame({"margin": ["gamma"], "chosen": True, "aic": 0, "delta_aic": 0}),
        Normality(0, 0, 1),
        SpatialTest(0, 1, in_model=False),
        score_validation(list(validation)),
        pd.DataFrame(),
        pd.DataFrame({"share_outside": [0]}),
        estimates,
        0.95,
    )
    return {check.check: check for check in weigh(evidence)}


def test_a_missed_stratum_is_named_and_takes_its_level_from_the_other_years():
    fit = replace(MODEL, design={"strata": "side"}).fit(MISSED)
    totals = fit.predict_totals(CELLS, draws=400, rng=rng())
    assert totals.zones["flags"].tolist() == ["", "stratum_missed", ""]
    assert "east in 2020" in messages(totals.flags)["stratum_missed"]
    before, missed, _ = totals.zones.to_dict("records")
    assert missed["estimate"] == pytest.approx(1000, rel=0.3)
    assert missed["lower"] < 1000 < missed["upper"] and missed["se"] > 2 * before["se"]
    table = compare_estimates(
        fit, fit.region(CELLS), totals.zones, level=0.95, truth_is_known=False
    )
    check = checks_of(estimates=table)["sample_mean"]
    assert not check.done and check.finding.startswith("2 of 3 times pass. At 2020")


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"positive": "side"}, {}, "'side' east in 2020"),
        ({}, {"zones": "side"}, "'side' east in 2020"),
        ({}, {}, "far from any plot in 2020"),
    ],
)
def test_whatever_is_unmeasured_at_a_time_is_flagged_without_a_design(keys, options, words):
    missed, whole = (
        replace(MODEL, **keys).fit(plots).predict_totals(CELLS, **options, draws=200, rng=rng())
        for plots in (MISSED, PLOTS)
    )
    assert any(words in flag.message for flag in missed.flags)
    flagged = missed.zones["flags"].str.contains("unmeasured_at_time")
    assert set(missed.zones["time"][flagged]) == {2020}
    assert not whole.flags


def test_a_census_at_one_time_makes_no_gaps_of_the_samples_at_the_others():
    units = pd.concat([CELLS.assign(year=year) for year in (2019, 2020, 2021)], ignore_index=True)
    units["v"] = rng().gamma(2, size=1200) * rng(1).integers(2, size=1200)
    measured = (units["year"] == 2019) | (rng(2).uniform(size=1200) < 0.35)
    fit = MODEL.fit(units[measured])
    totals = fit.predict_totals(units[~measured], count_plots=True, draws=200, rng=rng())
    assert "unmeasured_at_time" not in messages(totals.flags)


@pytest.mark.parametrize("key", ["groups", "positive", "zero"])
def test_a_vessel_that_was_replaced_is_named_and_one_that_overlaps_is_not(key):
    plots, model = PLOTS[::6], replace(MODEL, **{key: "vessel"})
    replaced = model.fit(plots.assign(vessel=np.where(plots["year"] < 2021, "old", "new")))
    assert "vessel" in messages(replaced.flags)["confounded_with_time"]
    assert not model.fit(plots.assign(vessel=["old", "new"] * 75)).flags


def test_a_term_of_the_time_itself_is_no_confounding():
    assert not replace(MODEL, positive="C(year)").fit(PLOTS).flags


@pytest.mark.parametrize("times", [None, [2019, 2021]])
def test_a_year_that_was_measured_in_full_is_reported_exactly(times):
    units = PLOTS[::3]
    measured = (units["year"] == 2019) | (units["y"] % 2 < 1)
    fit = MODEL.fit(units[measured])
    totals = fit.predict_totals(units[~measured], count_plots=True, times=times, draws=200, rng=1)
    census = totals.zones.iloc[0]
    assert (census["time"], census["se"], census["flags"]) == (2019, 0, "")
    truth = units["v"][units["year"] == 2019].sum()
    assert census[["estimate", "lower", "upper"]].tolist() == pytest.approx([truth] * 3)
    assert 2019 in totals.change["since"].tolist()


def test_a_year_that_the_cells_merely_leave_out_is_no_census():
    totals = MODEL.fit(PLOTS).predict_totals(CELLS.assign(year=2021), count_plots=True, rng=1)
    assert totals.zones["time"].tolist() == [2021]


def test_a_walk_between_surveys_has_the_variance_of_a_brownian_bridge():
    times, at = Times(pd.DataFrame({"t": [0, 4]}), "t"), np.array([-2.0, 0.0, 1.0, 2.0, 7.0])
    expected = [2, 0, 1 * 3 / 4, 2 * 2 / 4, 3]
    assert times.walk_variance(at) == pytest.approx(expected)
    assert times.walks(at, 20_000, rng()).var(axis=1) == pytest.approx(expected, rel=0.05)


def test_memory_grows_in_line_with_the_unsurveyed_times_and_far_too_many_are_refused():
    fit, peaks = MODEL.fit(PLOTS), []
    # So many cells and times load the compiled loops, whose memory must not count.
    fit.predict_totals(CELLS[:100], times=list(range(2022, 2072)), draws=20, rng=1)
    for count in (30, 120):
        tracemalloc.start()
        fit.predict_totals(CELLS[:100], times=list(range(2022, 2022 + count)), draws=20, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
    with pytest.raises(InputError, match="List fewer 'times'"):
        fit.region(CELLS[:1], times=list(range(500_000)))


def test_a_fold_that_holds_a_whole_stratum_still_scores_its_other_plots():
    plots = PLOTS[:300].assign(unit=lambda t: np.where(t.index == 0, "alone", "rest"))
    fit = replace(MODEL, time=None, design={"strata": "unit"}).fit(plots)
    held_out = cross_validate(fit, scheme="blocked", folds=3, rng=rng())
    assert held_out["row"][held_out["mean"].isna()].tolist() == [0]
    check = checks_of([held_out])["blocked_folds"]
    assert "stratum" in check.finding and not check.done


def test_a_check_that_was_not_done_does_not_pass():
    checks = [Check("margin", False, ""), Check("blocked_folds", False, "", done=False)]
    expected = "1 of 2 checks pass, and 1 could not be done in full (blocked folds)."
    assert verdict(checks, ()) == expected


def test_cells_without_weight_are_no_extrapolation():
    fit = replace(MODEL, positive="u").fit(PLOTS.assign(u=PLOTS["y"]))
    cells = CELLS.assign(u=np.where(CELLS["x"] < 5, -500, CELLS["y"]))
    for land, flagged in ((0, False), (1, True)):
        weighted = cells.assign(area=np.where(cells["u"] < 0, land, 1))
        flags = fit.predict_totals(weighted, weight="area", draws=200, rng=1).flags
        assert ("extrapolation" in messages(flags)) == flagged


def test_zones_keep_the_order_of_their_levels():
    cells = CELLS.assign(side=pd.Categorical(CELLS["side"], ["west", "north", "east"]))
    zones = MODEL.fit(PLOTS).predict_totals(cells, zones="side", times=[2019], rng=1).zones
    assert zones["zone"].tolist() == ["all", "west", "east"]


def test_the_aic_of_a_shrunk_fit_counts_the_effective_degrees_of_freedom():
    """With a lognormal margin the slopes are a ridge regression, whose count is its hat's trace."""
    noise = pd.DataFrame(rng(3).normal(size=(80, 5))).add_prefix("u")
    plots = PLOTS[:80].join(noise).assign(v=rng(4).lognormal(size=80))
    model = CopulaModel(response="v", positive=" + ".join(noise), margin="lognormal", kernel=None)
    fit = model.fit(plots)
    table, x = fit.parameters().set_index("parameter")["estimate"], fit.margins.margins.sample.terms
    gram = x.positive.T @ x.positive / table["sigma"] ** 2
    hat = np.trace(np.linalg.solve(gram + fit.margins.margins.prior[:-1, :-1], gram))
    assert hat < 4.5
    assert table["aic"] / 2 + table["log_likelihood"] == pytest.approx(hat + 1, abs=0.05)


@pytest.mark.parametrize("estimator", ["calibrated", "plain"])
def test_a_family_may_call_its_shape_power(monkeypatch, estimator):
    class Renamed(Lognormal):
        name, shape_names = "renamed", ("power",)

    monkeypatch.setitem(FAMILIES, "renamed", Renamed)
    totals = [
        CopulaModel(response="v", margin=margin, estimator=estimator)
        .fit(PLOTS[:80])
        .predict_totals(CELLS, draws=40, rng=1)
        .zones["estimate"][0]
        for margin in ("renamed", "lognormal")
    ]
    assert totals[0] == pytest.approx(totals[1])


def test_a_response_too_rare_to_model_gets_the_designs_estimate_and_stops_no_other(project):
    plots = PLOTS[:100].assign(rare=np.where(np.arange(100) == 7, 5.0, 0.0), absent=0.0)
    plots.to_csv(project.folder / "plots.csv", index=False)
    CELLS.to_csv(project.folder / "cells.csv", index=False)
    study = {"plots": "plots.csv", "cells": "cells.csv", "response": ["v", "rare", "absent"]}
    project.configure({"totals": {"s": study | {"folds": 0, "draws": 200, "dependence": "none"}}})
    assert "positive on only 1 plot" in project.run()
    totals = pd.read_csv(project.results / "totals/s/totals.csv").set_index("response")
    assert totals["flags"].astype("string").fillna("").tolist() == ["", "too_rare", "too_rare"]
    rare = totals.loc["rare", ["estimate", "se"]]
    assert rare.tolist() == pytest.approx([400 * 5 / 100, 400 * plots["rare"].sem()])
    assert totals["estimate"]["absent"] == 0 and np.isnan(totals["upper"]["absent"])
    assert "too rare" in (project.results / "report.html").read_text().replace("_", " ")
