"""Fits that a release saved, with what they gave then. Never regenerate them: migrate instead."""

import json
from pathlib import Path

import pandas as pd
import pytest

import krigeflow

HERE = Path(__file__).parent
TARGETS = pd.DataFrame({"x": [0.2, 0.7], "y": [0.5, 0.1], "u": [0.3, 0.9]})


@pytest.mark.parametrize("name", ["totals.v1", "kriging.v1", "causal.v1"])
def test_a_stored_fit_opens_with_its_parameters_and_predictions(name):
    fit = krigeflow.load(HERE / f"{name}.json")
    then, now = pd.read_csv(HERE / f"{name}.parameters.csv"), fit.parameters()
    assert now["parameter"].tolist() == then["parameter"].tolist()
    for column in ("estimate", "se"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), rel=1e-5, nan_ok=True)
    # The copula's other predictions are random, and a later release may draw them differently.
    means = fit.naive_amounts(TARGETS) if fit.kind == "totals" else fit.predict(TARGETS)["mean"]
    expected = pd.read_csv(HERE / f"{name}.predictions.csv")["mean"]
    assert list(means) == pytest.approx(expected.tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"format_version": 99, "kind": "totals"}), "Upgrade krigeflow"),
        ("x,y\n1,2\n", "not a fit"),
    ],
)
def test_another_file_is_refused_with_the_reason(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(krigeflow.InputError, match=message):
        krigeflow.load(tmp_path / "fit.json")
