"""Cells and their covariates from the plots alone."""

import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError
from krigeflow.config.totals import TotalsStudy
from krigeflow.studies import totals
from krigeflow.studies.targets import load_targets

rng = np.random.default_rng(1)
PLOTS = pd.DataFrame(rng.uniform(0, 100, (150, 2)), columns=["x", "y"]).assign(
    v=rng.gamma(2, size=150),
    depth=lambda t: 60 + 50 * np.sin(t["x"] / 15) + t["y"] / 5,
    noise=rng.normal(size=150),
    bank=lambda t: np.where(t["x"] < 50, "west", "east"),
)


@pytest.mark.parametrize(
    ("coordinates", "unit"),
    [({"crs": "EPSG:4326"}, 1), ({"crs": "EPSG:4326", "project": "EPSG:3338"}, 1000)],
)
def test_cells_around_plots_have_the_area_of_their_circles_across_the_date_line(
    write, load, coordinates, unit
):
    plots = write("x,y,v\n179.9,52,1\n-178,52,2\n177,53,3\n")
    cells = {"around_plots": 25 * unit, "spacing": unit, "weight": "area_km2"}
    table = load(plots, cells, coordinates=coordinates)[1].table
    assert table["area_km2"].sum() == pytest.approx(3 * np.pi * 25**2, rel=0.01)
    assert table["x"].abs().min() > 176


def test_too_many_cells_around_plots_are_refused(write, load):
    with pytest.raises(InputError, match="cells around the plots are more than the limit"):
        load(write(PLOTS.to_csv(index=False)), {"around_plots": 25_000, "spacing": 5})


def test_a_covariate_is_kriged_and_a_label_is_the_nearest_plots(write, load):
    cells = {"around_plots": 3, "spacing": 4, "interpolate": ["depth", "bank"]}
    cells |= {"columns": {"deep": "depth > 60"}, "select": {"deep": True}}
    _, found = load(write(PLOTS.to_csv(index=False)), cells, covariates=["depth", "bank"])
    x, y, depth = (found.table[name] for name in ("x", "y", "depth"))
    assert depth.min() > 60 and np.mean((depth - 60 - 50 * np.sin(x / 15) - y / 5) ** 2) < 2**2
    assert set(found.table["bank"][x < 47]) == {"west"} and set(found.table["bank"][x > 53]) == {
        "east"
    }
    assert any("'depth' was kriged from 150 sites" in note for note in found.notes)
    assert "poor_interpolation" not in {flag.code for flag in found.flags}


def test_a_covariate_that_kriging_cannot_predict_is_flagged(write, load):
    cells = {"file": write("x,y\n10,10\n50,60\n", "cells.csv"), "interpolate": "noise"}
    _, found = load(write(PLOTS.to_csv(index=False)), cells, covariates=["noise"])
    assert "poor_interpolation" in {flag.code for flag in found.flags}


def test_for_a_total_the_cells_keep_the_spread_that_kriging_would_smooth_away(write, load):
    plots = write(PLOTS.to_csv(index=False))
    cells = {"around_plots": 3, "spacing": 2, "interpolate": "noise"}
    study = TotalsStudy(plots=plots, response="v", positive="noise", cells=cells)
    for_total = load_targets(study.cells, study, sites=load(plots)[0], covariates=["noise"])
    assert for_total.table["noise"].std() == pytest.approx(PLOTS["noise"].std(), rel=0.1)
    assert load(plots, cells)[1].table["noise"].std() < 0.8 * PLOTS["noise"].std()


def test_a_design_without_coordinates_of_its_own_gets_its_strata_from_the_plots(write):
    cells = {"around_plots": 50, "spacing": 5, "interpolate": ["bank", "depth"], "zones": "deep"}
    study = TotalsStudy(
        plots=write(PLOTS.to_csv(index=False)),
        response="v",
        estimator="design",
        design={"strata": "bank"},
        cells=cells | {"columns": {"deep": "depth > 60"}},
    )
    plots = totals.load_plots(study, 1, study.at_plots)
    table = totals.load_cells(study, plots, placed=study.at_plots.placed).table
    assert set(table["bank"][table["x"] < 30]) == {"west"} and set(table["deep"]) == {0, 1}
