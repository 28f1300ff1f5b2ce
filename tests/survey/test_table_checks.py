"""A table that is most likely wrong is refused by every route, and an ordinary one passes."""

import numpy as np
import pandas as pd
import pytest

from krigeflow import CopulaModel, InputError, design_totals
from krigeflow.config.totals import TotalsStudy
from krigeflow.studies.totals import check

RNG = np.random.default_rng(1)
PLOTS = pd.DataFrame({"plot": np.arange(60), "x": RNG.random(60), "y": RNG.random(60)})
PLOTS["stratum"], PLOTS["v"] = ["a", "b"] * 30, RNG.gamma(2, 10, 60) * (RNG.random(60) < 0.6)
AREAS = pd.DataFrame(
    {"unit": list("nnss"), "stratum": list("abab"), "area": [210.0, 190, 220, 180]}
)
KEYS = {"response": "v", "design": {"strata": "stratum"}}
TOTAL = PLOTS.groupby("stratum")["v"].mean() @ AREAS.groupby("stratum")["area"].sum()


def after(table, *rows):
    return pd.concat([table, *rows], ignore_index=True)


def for_each(table, name, labels):
    return after(*(table.assign(**{name: label}) for label in labels))


def by_species(labels):
    table = for_each(PLOTS, "species", labels)
    return table.assign(v=table["v"] * np.repeat([0.5, 0.3, 0.2], 60))


WRONG_PLOTS = {
    "twice": (after(PLOTS, PLOTS), "row.* 6[0-2].*'select'"),
    "twice, with a mark": (for_each(PLOTS, "old", [0, 1]), "earlier row.*'select'"),
    "a block twice": (after(PLOTS, PLOTS[10:15]), "earlier row"),
    "species": (by_species(["oak", "fir", "ash"]), "each 'species'.*'records'"),
    "species codes": (by_species([108, 122, 746]), "each 'species'.*'records'"),
    "999": (PLOTS.assign(v=PLOTS["v"].mask(PLOTS.index == 3, 999)), "row [35].*'missing'"),
    "blanks": (PLOTS.assign(v=PLOTS["v"].replace(0, np.nan)), "'blanks: zero'|Write 0"),
    "sums": (after(PLOTS, PLOTS[:1].assign(plot=60, x=0.5, v=PLOTS["v"].sum())), "row 6[02].*sums"),
}


@pytest.mark.parametrize("case", WRONG_PLOTS)
def test_wrong_plots_stop_every_route(case, tmp_path):
    plots, message = WRONG_PLOTS[case]
    for table in plots, plots.drop(columns=["x", "y"]):
        with pytest.raises(InputError, match=message):
            design_totals(table, AREAS, weight="area", **KEYS)
    with pytest.raises(InputError, match=message):
        CopulaModel(**KEYS).fit(plots)
    plots.to_csv(tmp_path / "plots.csv", index=False)
    cells = {"rows": AREAS.to_dict("records"), "weight": "area"}
    for keys in {}, {"estimator": "design", "cells": cells}:
        with pytest.raises(InputError, match=message):
            check(TotalsStudy(plots=str(tmp_path / "plots.csv"), **KEYS, **keys), seed=1)


def test_species_rows_are_refused_in_transects_and_beside_a_rows_number():
    plots = WRONG_PLOTS["species"][0].drop(columns=["x", "y"])
    plots = plots.assign(ID=range(180), line=plots["plot"] // 10)
    with pytest.raises(InputError, match="each 'species'"):
        design_totals(plots, AREAS, weight="area", groups="line", **KEYS)


def test_plots_that_are_numbered_anew_in_each_zone_pass():
    plots = pd.DataFrame({"plot": PLOTS.index // 2, "unit": ["n", "s"] * 30, "v": PLOTS["v"]})
    found = design_totals(plots, AREAS, response="v", weight="area", zones="unit")
    assert found.zones["estimate"][0] == pytest.approx(800 * PLOTS["v"].mean())


def test_plots_without_a_name_that_all_come_twice_are_refused():
    with pytest.raises(InputError, match="earlier row"):
        design_totals(after(PLOTS, PLOTS)[["stratum", "v"]], AREAS, weight="area", **KEYS)


@pytest.mark.parametrize(
    ("case", "keys", "expected"),
    [
        ("blanks", {"blanks": "zero"}, TOTAL),
        ("twice", {"numbers": "v"}, TOTAL),
        ("species", {"groups": "plot"}, TOTAL / 3),
    ],
)
def test_the_key_that_is_named_settles_it(case, keys, expected):
    found = design_totals(WRONG_PLOTS[case][0], AREAS, weight="area", **KEYS, **keys)
    assert found.zones["estimate"][0] == pytest.approx(expected)


def subtotals(label):
    return AREAS.groupby("stratum", as_index=False)["area"].sum().assign(unit=label)


WRONG_AREAS = {
    "two years": (for_each(AREAS, "of", [2019, 2020]), "each 'of'.*'select'"),
    "two versions": (for_each(AREAS, "Version", ["old", "new"]), "each 'Version'"),
    "another survey's": (for_each(AREAS, "source", ["spring", "autumn"]), "each 'source'"),
    "subtotals": (after(AREAS, subtotals("Total")), "rows 4, 5.*sum of other rows"),
    "subtotals first": (after(subtotals("All units"), AREAS), "rows 0, 1.*sum of other rows"),
    "unnamed subtotals": (after(AREAS, subtotals(None)), "rows 4, 5.*sum of other rows"),
    "twice": (after(AREAS, AREAS), "rows 4, 5, 6, 7.*copies"),
    "a row twice": (after(AREAS, AREAS[1:2]), "row 4.*copies"),
}


@pytest.mark.parametrize("case", WRONG_AREAS)
def test_areas_that_count_ground_twice_are_refused(case):
    areas, message = WRONG_AREAS[case]
    with pytest.raises(InputError, match=message):
        design_totals(PLOTS.assign(source="spring"), areas, weight="area", **KEYS)


@pytest.mark.parametrize("column", [None, "year"])
def test_a_models_cells_that_come_twice_are_refused_for_a_total_alone(column):
    fit, cells = CopulaModel(response="v", kernel=None).fit(PLOTS), PLOTS[["x", "y"]]
    cells = for_each(cells, column, [2019, 2020]) if column else after(cells, cells)
    with pytest.raises(InputError, match=r"each 'year'|copies"):
        fit.predict_totals(cells, rng=1)
    assert len(fit.predict(cells, draws=20, rng=1)) == 120


@pytest.mark.parametrize(
    "plots",
    [
        PLOTS[["stratum", "v"]].round({"v": -1}),
        PLOTS.drop(columns=["x", "y"]).assign(plot=PLOTS.index // 2),
        after(PLOTS, PLOTS[PLOTS["v"] > 0][:1]),
        PLOTS.round({"x": 0, "y": 0}),
    ],
    ids=["equal rows", "numbered in each stratum", "one drawn twice", "rounded places"],
)
def test_ordinary_plots_pass(plots):
    expected = plots.groupby("stratum")["v"].mean() @ AREAS.groupby("stratum")["area"].sum()
    found = design_totals(plots, AREAS, weight="area", **KEYS)
    assert found.zones["estimate"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "areas",
    [
        AREAS.assign(area=200.0),
        pd.DataFrame({"stratum": ["a"] * 7 + ["b"] * 4, "area": [1.0] * 5 + [2.0] * 6}),
        pd.DataFrame({"stratum": ["a", "b"], "area": [5.0, 5.0], "year": [2019, 2020]}),
        AREAS.assign(unit=["n", None, "s", "s"]),
    ],
    ids=["equal pieces", "many cells", "a year for each", "a piece without a name"],
)
def test_ordinary_areas_pass(areas):
    found = design_totals(PLOTS, areas, weight="area", **KEYS)
    assert found.zones["area"][0] == areas["area"].sum()


def test_a_response_whose_name_is_a_number_is_refused_with_the_remedy():
    with pytest.raises(InputError, match="as text"):
        design_totals(PLOTS.rename(columns={"v": 108}), AREAS, response=[108])
