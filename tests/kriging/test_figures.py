from dataclasses import replace

import numpy as np
import pandas as pd

from krigeflow import Coordinates, Exponential, KrigingModel
from krigeflow.figures import kriging
from krigeflow.normal import MultivariateNormal

HELD = KrigingModel(response="z", kernel=Exponential(range=3), nugget_ratio=0.2)


def test_maps_show_the_predictions_and_name_the_places(survey):
    fit, targets = HELD.fit(survey()), survey(30, seed=1)
    predicted = fit.predict(targets)
    figure = kriging.predictions(fit, targets, predicted, places=targets[:1].assign(name="Home"))
    for ax, column in zip(figure.axes, ["mean", "se"], strict=True):
        np.testing.assert_allclose(ax.collections[0].get_array(), predicted[column])
        assert [text.get_text() for text in ax.texts] == ["Home"]


def test_sites_on_a_line_give_curves_in_order(survey):
    fit, targets = replace(HELD, coordinates=Coordinates(y=None)).fit(survey()), survey(9, seed=1)
    predicted = fit.predict(targets)
    curve = kriging.predictions(fit, targets, predicted).axes[0].lines[-1]
    np.testing.assert_allclose(
        curve.get_xydata(), sorted(zip(targets["x"], predicted["mean"], strict=True))
    )
    draws = fit.simulate(targets, draws=2, rng=np.random.default_rng(0))
    assert len(kriging.simulations(fit, targets, draws).axes[0].lines) == 3


def test_simulations_share_one_colour_scale(survey):
    fit, targets = HELD.fit(survey()), survey(30, seed=1)
    draws = fit.simulate(targets, draws=9, rng=np.random.default_rng(0))
    limits = [ax.collections[0].get_clim() for ax in kriging.simulations(fit, targets, draws).axes]
    assert limits == [(draws[:, :4].min(), draws[:, :4].max())] * 4


def test_blocks_show_each_mean_beside_its_truth(survey):
    table = HELD.fit(survey()).predict_blocks(survey(4).assign(zone=list("aabb")), zones="zone")
    estimate, truth = kriging.blocks(table.assign(truth=range(6)), "z").axes[0].lines
    np.testing.assert_allclose(estimate.get_xdata(), table["estimate"][3:])
    assert list(truth.get_xdata()) == [3, 4, 5]


def test_conditional_densities_have_unit_area():
    rows = MultivariateNormal([1, 5], [[1, 1], [1, 2]]).sample(50, rng=np.random.default_rng(0))
    figure = kriging.conditioning(pd.DataFrame(rows, columns=["a", "b"]), [0.5, 1.5])
    (ax,) = (ax for ax in figure.axes if ax.get_title() == "Conditional densities")
    areas = [np.trapezoid(line.get_ydata(), line.get_xdata()) for line in ax.lines]
    np.testing.assert_allclose(areas, [1, 1, 1], atol=1e-3)
