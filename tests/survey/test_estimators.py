"""The classical estimators against R's survey package. reference.R makes the values."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krigeflow import CopulaModel, InputError
from krigeflow.survey.zones import Region
from krigeflow.totals.checks.rivals import Rivals

STRATA = {"strata": "stratum"}


@pytest.fixture(scope="module")
def units(resources):
    units = pd.read_csv(resources / "fulmar.csv")
    far = units["coast"] > 60
    return units.assign(
        stratum=np.where(far, "far", "near"),
        weight=1 + units["depth"],
        measured=units.index % np.where(far, 3, 10) == 0,
    )


def as_in_r(total, freedom):
    """The estimate with Student's interval, for the plots less the strata."""
    reach = stats.t.ppf(0.975, freedom) * total.se
    return total.estimate, total.estimate - reach, total.estimate + reach


def counted(units, **options):
    plots = units[units["measured"]]
    known = plots, plots["fulmar"].to_numpy()
    return plots, Region(units[~units["measured"]], counted=known, **options)


@pytest.mark.parametrize(
    ("method", "keys", "expected"),
    [
        ("sample_mean", {"design": STRATA}, (2125.284591, 1600.732803, 2649.836379)),
        ("stratified", {"design": STRATA}, (1399.017129, 1008.955949, 1789.078310)),
        ("regression", {"design": STRATA}, (1361.918198, 1003.719457, 1720.116939)),
        ("sample_mean", {"effort": "depth"}, (72.92105676, 55.84808317, 89.99403034)),
    ],
)
def test_totals_of_a_finite_population_equal_those_of_r(units, method, keys, expected):
    model = CopulaModel(response="fulmar", zero="depth", positive="scale(depth)", **keys)
    total = getattr(Rivals(model, *counted(units), 0.95), method)().total
    found = (
        astuple(total)[:3]
        if method == "sample_mean"
        else as_in_r(total, units["measured"].sum() - 2)
    )
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_weighted_mean_equals_that_of_r(units):
    model = CopulaModel(response="fulmar", design={"weights": "weight"})
    total = Rivals(model, units[units["measured"]], Region(units), 0.95).stratified().total
    assert as_in_r(total, units["measured"].sum() - 1) == pytest.approx(
        (2828.456489, 2057.089845, 3599.823132), rel=1e-8
    )


def test_zones_that_are_the_strata_add_up_to_the_stratified_total(units):
    model = CopulaModel(response="fulmar", design=STRATA)
    zones = Rivals(model, *counted(units, zones="stratum"), 0.95).stratified().zones
    assert sum(zone.estimate for zone in zones) == pytest.approx(1399.017129)


def test_a_stratum_without_plots_is_refused_and_one_with_a_single_plot_is_flagged(units):
    changed = units.assign(stratum=units["stratum"].mask(units.index == 1, "reef"))
    model = CopulaModel(response="fulmar", design=STRATA)
    with pytest.raises(InputError, match=r"row 1.*no plot lies in that stratum"):
        Rivals(model, *counted(changed), 0.95).stratified()
    plots, region = counted(
        changed.assign(stratum=changed["stratum"].mask(units.index == 0, "reef"))
    )
    survey = model.survey(plots)
    flags = survey.sampling_flags(region, 0, *survey.samplings(region))
    assert [flag.code for flag in flags] == ["single_plot"]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("stratum", "'strata': column"),
        ({"layers": "a"}, "no key 'layers'"),
        ({"within": "a"}, "needs 'strata'"),
        ({"effort": "summed"}, "own or pooled"),
        ({"spread": "yes"}, "True or False"),
    ],
)
def test_a_design_in_other_words_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        CopulaModel(response="v", design=design)
