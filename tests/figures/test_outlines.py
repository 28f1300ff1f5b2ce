import json

import numpy as np
import pandas as pd
import pytest

from krigeflow import Coordinates
from krigeflow.config.figures import FigureSettings
from krigeflow.figures import causal, style
from krigeflow.figures.checking import check_outlines
from tests.figures.collisions import faults

pytest.importorskip("geopandas")


def layer(path, *boxes):
    rings = [[[w, s], [e, s], [e, n], [w, n], [w, s]] for w, s, e, n in boxes]
    shapes = [{"type": "Polygon", "coordinates": [ring]} for ring in rings]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def outlined(file, x, y, crs):
    sites = pd.DataFrame({"x": x, "y": y, "z": [1.0, 2.0]})
    with style.using(outlines=file):
        figure = causal.data(sites, ["z"], Coordinates(crs=crs), causal.Labels())
    assert faults(figure) == []
    (lines,) = figure.findobj(lambda artist: artist.get_gid() == "outlines")
    return figure.axes[0], [path.vertices for path in lines.get_paths()]


def test_a_region_is_brought_to_the_maps_crs_and_shown_whole(tmp_path):
    file = layer(tmp_path / "a.geojson", (3, 0, 4, 1), (60, 10, 61, 11))
    ax, (ring,) = outlined(file, [510e3, 600e3], [10e3, 100e3], "EPSG:32631")
    # Zone 31 has 3° E at 500 km. A degree on the equator is 111.3 km wide and 110.6 km high.
    np.testing.assert_allclose(
        [ring.min(0), ring.max(0)], [[500e3, 0], [611.3e3, 110.6e3]], atol=99
    )
    assert all(ax.viewLim.contains(*point) for point in ring)


def test_a_continent_does_not_widen_the_map(tmp_path):
    file = layer(tmp_path / "a.geojson", (3.5, -30, 40, 30))
    ax, (_,) = outlined(file, [3, 4], [0, 1], "EPSG:4326")
    assert ax.get_xlim() == pytest.approx((3, 4), abs=0.1)


def test_outlines_follow_a_map_across_the_date_line_and_leap_across_none(tmp_path):
    file = layer(tmp_path / "a.geojson", (-179.5, 50, -179, 51), (-10, 50, 10, 51))
    _, (island, *far) = outlined(file, [179, -179], [50, 51], "EPSG:4326")
    assert (island[:, 0].min(), island[:, 0].max()) == (180.5, 181)
    assert all(np.nanmax(np.abs(np.diff(ring[:, 0]))) < 1 for ring in far)


def test_outlines_that_miss_the_map_are_warned_of(tmp_path, caplog):
    outlined(layer(tmp_path / "a.geojson", (3, 0, 4, 1)), [5e5, 6e5], [0, 1e5], None)
    assert "check the 'crs'" in caplog.text


def test_a_layer_of_points_is_refused_before_anything_is_drawn(tmp_path):
    (tmp_path / "a.geojson").write_text('{"type": "Point", "coordinates": [0, 0]}')
    (problem,) = check_outlines(FigureSettings(outlines=tmp_path / "a.geojson"))
    assert "a.geojson must hold polygons" in problem
