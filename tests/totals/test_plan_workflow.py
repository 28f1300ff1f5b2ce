"""A plan for the next survey, through the real workflow."""

import geopandas
import numpy as np
import pandas as pd
import pytest

from krigeflow.config.loading import review_content
from krigeflow.report.summary import StudySummary

PLAN = {"plots": [40, 90], "cv": 0.01, "least_in_zone": 5, "permanent": "kept", "skip": "cliff"}


def units():
    rng = np.random.default_rng(5)
    table = pd.DataFrame(np.indices((15, 15)).reshape(2, -1).T * 1000.0, columns=["x", "y"])
    u, measured = rng.uniform(size=225), rng.permutation(225) < 80
    amounts = {
        name: np.where(measured, (rng.uniform(size=225) < 0.7) * rng.gamma(2, mean), np.nan)
        for name, mean in {"oak": np.exp(2 * u), "ash": np.exp(-u)}.items()
    }
    return table.assign(
        unit=range(225),
        u=u,
        zone=np.where(table["x"] < 1000, "edge", "inner"),
        kept=np.where(measured & (table["y"] < 2000), "yes", "no"),
        cliff=table["y"] == 14_000,
        **amounts,
    )


def config(folder, **keys):
    units().to_csv(folder / "units.csv", index=False)
    study = {
        "plots": str(folder / "units.csv"),
        "coordinates": {"crs": "EPSG:32631"},
        "response": ["oak", "ash"],
        "positive": "u",
        "dependence": "none",
        "cells": {"unmeasured": True, "zones": "zone"},
        "count_plots": True,
        "plan": PLAN,
    }
    return {"totals": {"wood": study | keys}}


def test_one_plan_serves_both_responses_and_meets_every_demand(project, tmp_path):
    plan = "results/totals/wood/plan"
    project.configure(config(tmp_path)).run(
        f"{plan}/figures/plots.png", f"{plan}/plots.gpkg", "--cores", "2"
    )
    folder, table = project.results.parent / plan, units()
    chosen = pd.read_csv(folder / "plots.csv")
    assert chosen["unit"].nunique() == 90
    assert (chosen["zone"] == "edge").sum() >= 5
    assert not chosen["cliff"].any()
    assert "oak" not in chosen
    assert set(table.loc[table["kept"] == "yes", "unit"]) == set(
        chosen.query("chance == 1")["unit"]
    )
    assert chosen["design_weight"].sum() == pytest.approx(210, rel=0.1)
    layer = geopandas.read_file(folder / "plots.gpkg")
    assert layer.crs == "EPSG:32631"
    assert np.allclose(layer.geometry.x, chosen["x"])
    assert np.allclose(layer["design_weight"], 1 / chosen["chance"])

    errors = pd.read_csv(folder / "precision.csv").set_index(["response", "design", "plots"])["cv"]
    for response in ("oak", "ash"):
        for design in ("random", "stratified", "planned"):
            assert errors[response, design, 90] < errors[response, design, 40]
    warnings = StudySummary.load(folder / "summary.json").warnings
    assert [flag.code for flag in warnings] == ["cells_skipped", "target_not_reached"]


def test_a_plan_that_cannot_be_drawn_stops_the_run_before_any_fit(project, tmp_path):
    output = project.configure(config(tmp_path, plan=PLAN | {"plots": 211})).run(succeeds=False)
    assert "only 210 cells can be visited" in output
    assert not list(project.results.rglob("fit.json"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": None, "count_plots": False}, "'plan' needs 'cells'"),
        ({"estimator": "design"}, "'plan' needs a model"),
        ({"plan": {"cv": 5}}, "less than 1"),
    ],
)
def test_a_plan_needs_cells_a_model_and_a_share(keys, message, tmp_path):
    problems = review_content(config(tmp_path, **keys), tmp_path, source="config").problems
    assert message in " ".join(problems)
