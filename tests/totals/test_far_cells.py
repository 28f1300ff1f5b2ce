"""Cells that the survey never came near."""

import numpy as np
import pandas as pd
import pytest

from krigeflow import CopulaModel


@pytest.mark.parametrize("transects", [False, True])
def test_an_unsampled_corner_is_flagged_with_its_share(transects):
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, 100, (2, 300))
    x = 10 * (x // 10) + 5 if transects else x
    plots = pd.DataFrame({"x": x, "y": y, "v": rng.gamma(2, size=300) * (rng.random(300) > 0.3)})
    x, y = np.indices((20, 20)).reshape(2, -1) * 5 + 2.5
    cells = pd.DataFrame({"x": x, "y": y, "zone": "sampled"})
    # Too near for far_targets, whose reach is a quarter of the diagonal.
    beyond = pd.DataFrame({"x": 125.0, "y": np.linspace(0, 100, 50), "zone": "beyond"})
    fit = CopulaModel(response="v").fit(plots)
    assert not fit.predict_totals(cells, draws=200, rng=1).flags
    totals = fit.predict_totals(
        pd.concat([cells, beyond], ignore_index=True), zones="zone", draws=100, rng=1
    )
    found = totals.zones.set_index("zone")["estimate"]
    (flag,) = (flag for flag in totals.flags if flag.code == "far_cells")
    assert "50 cells (rows 400, 401" in flag.message
    assert f"hold {found['beyond'] / found['all']:.0%} of the total" in flag.message
