"""Conda turns on PROJ's downloads of datum grids. Coordinates must not depend on them."""

import sys

import pytest


@pytest.fixture
def downloads_on(tmp_path, served):
    """The environment of a PROJ that looks for grids on a local server, which has none."""
    _, address = served
    return {
        "PROJ_NETWORK": "ON",
        "PROJ_NETWORK_ENDPOINT": address,
        "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
    }


def test_points_need_no_grid_and_the_callers_setting_stays(project, downloads_on):
    script = """
import numpy, pyproj
from krigeflow.geometry import transform
easting = transform(numpy.array([[-96.0, 41.0]]), "EPSG:4326", "EPSG:5070")[0, 0]
print(easting, pyproj.network.is_network_enabled())
"""
    easting, enabled = project.command(sys.executable, "-c", script, env=downloads_on).split()
    assert float(easting) == pytest.approx(0, abs=1e-6)  # 96° W is the central meridian
    assert enabled == "True"


def test_polygons_need_no_grid(project, downloads_on):
    geopandas, shapely = map(pytest.importorskip, ["geopandas", "shapely"])
    square = geopandas.GeoSeries([shapely.box(0, 2_000_000, 4000, 2_004_000)], crs=5070)
    # Relabelled as WGS 84, so that the way back to NAD83 is a change of datum.
    square.to_crs(4269).set_crs(4326, allow_override=True).to_file(project.folder / "region.gpkg")
    script = """
from krigeflow import Coordinates
from krigeflow.config.sources import Polygons
from krigeflow.io.findings import Findings
from krigeflow.io.gis_layers import fill_polygon
region, albers = Polygons(file="region.gpkg"), Coordinates(crs="EPSG:5070")
print(len(fill_polygon(region, 1000, albers, Findings())[1]))
"""
    assert project.command(sys.executable, "-c", script, env=downloads_on).split() == ["16"]
