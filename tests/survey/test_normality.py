"""Kriging and the causal models say when the data cannot be Gaussian, and what to use."""

import numpy as np
import pandas as pd
import pytest

import krigeflow
from krigeflow import CausalModel, Coordinates, KrigingModel
from krigeflow.causal import Pointwise


def flagged(values, **settings):
    places = pd.DataFrame(np.random.default_rng(1).random((len(values), 2)), columns=["x", "y"])
    fit = KrigingModel(response="v", **settings).fit(places.assign(v=values))
    return {f.code: f.message for f in fit.flags if f.code in ("many_zeros", "skewed")}


@pytest.fixture
def normal():
    return np.random.default_rng(2).normal(size=100)


def test_oregons_hemlock_is_sent_to_the_model_for_zeros(download, tmp_path):
    plots = download("oregon")[::12]
    where = Coordinates("lon_fuzzed", "lat_fuzzed", crs="EPSG:4326")
    model = CausalModel(
        variables=["annpre", "tshevol"], interactions=Pointwise(), coordinates=where
    )
    model.fit(plots).save(tmp_path / "fit.json")
    fit = krigeflow.load(tmp_path / "fit.json")
    (message,) = (flag.message for flag in fit.flags if flag.code == "many_zeros")
    assert f"{(plots['tshevol'] == 0).mean():.0%} of the values of 'tshevol' are 0" in message
    assert "CopulaModel" in message
    assert fit.predict(plots[:2])["flags"].str.contains("many_zeros").all()


def test_kriging_flags_zeros_and_a_detection_limit_even_under_a_transform(normal):
    assert "'totals' study" in flagged(np.maximum(normal, 0))["many_zeros"]
    assert "subtract 0.5" in flagged(np.exp(normal).clip(0.5), transform="log")["many_zeros"]


def test_skewed_amounts_are_flagged_until_the_remedy_is_followed(normal):
    assert "'transform: log'" in flagged(np.exp(1.5 * normal))["skewed"]
    assert not flagged(np.exp(1.5 * normal), transform="log")


def test_normal_values_are_not_flagged_even_if_rounded_or_positive(normal):
    for values in (normal, normal.round(), normal + 5, normal - normal.min()):
        assert not flagged(values)
