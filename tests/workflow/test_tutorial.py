"""The commands and the config of docs/tutorial.md, taken from the page itself."""

import os
import re
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio


@pytest.fixture
def blocks(root):
    page = (root / "docs" / "tutorial.md").read_text(encoding="utf-8")
    return lambda language: re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_commands_lead_to_a_total_and_a_map(project, blocks):
    activated = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    start, *rest = blocks("bash")
    project.command("bash", "-ec", start, env=activated)
    # To save time. The test of the installed wheel runs the example as it stands.
    config = project.folder / "survey" / "config.yaml"
    config.write_text(config.read_text().replace("draws: 1000", "folds: 0\n    draws: 200"))
    output = project.command("bash", "-ec", "".join(rest), env=activated)

    folder = project.folder / "survey" / "results" / "totals" / "fulmar"
    total = pd.read_csv(folder / "totals.csv").iloc[0]
    # A prototype of the method puts the plug-in total of these plots at 115,800 birds.
    assert total["lower"] < 115_800 < total["upper"]
    assert "checks pass" in output
    assert len(output.splitlines()) <= 50
    cells = geopandas.read_file(folder / "map.gpkg")
    assert cells.crs.to_epsg() == 32631
    assert 25 * cells["mean"].sum() == pytest.approx(total["mean"], rel=1e-5)
    assert {"se", "zero_probability"} <= set(cells.columns)


def test_the_config_for_a_workbook_and_a_raster_is_ready_to_run(project, blocks):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(10, 10.2, 80), rng.uniform(60, 60.2, 80)
    volume = rng.gamma(2, 100, 80) * (rng.random(80) < 0.6)
    volume[0] = -9999
    plots = pd.DataFrame({"lon": lon, "lat": lat, "volume": volume})
    plots.to_excel(project.folder / "plots.xlsx", index=False)
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.01, 0, 10, 0, -0.01, 60.2)}
    shape = {"width": 20, "height": 20, "count": 1, "dtype": "float64"}
    with rasterio.open(project.folder / "elevation.tif", "w", **grid, **shape) as raster:
        raster.write(rng.uniform(100, 900, (1, 20, 20)))

    project.configure(blocks("yaml")[0])
    assert "Ready to run: totals.timber" in project.check()
    assert "results/totals/timber/map.tif" in project.run("--dry-run")
