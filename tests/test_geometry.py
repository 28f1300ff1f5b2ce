import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from scipy.spatial.distance import pdist

from krigeflow import Coordinates, InputError, geometry
from krigeflow.field.kernels import KERNELS, make_kernel

GLOBE = Coordinates(crs="EPSG:4326")


def table(*rows):
    return pd.DataFrame(list(rows), columns=["x", "y"])


@pytest.mark.parametrize(
    "pair",
    [((5, 52), (6, 53)), ((179.5, -17), (-179.5, -17)), ((0, 89), (180, 89)), ((350, 0), (-5, 3))],
)
def test_distance_on_the_globe_is_the_chord_of_the_great_circle(pair):
    radius = geometry.EARTH_RADIUS_KM
    arc = Geod(a=radius, b=radius).inv(*pair[0], *pair[1])[2]
    assert pdist(GLOBE.points(table(*pair)))[0] == pytest.approx(
        2 * radius * np.sin(arc / radius / 2)
    )


@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_is_valid_on_the_whole_globe(name):
    rng = np.random.default_rng(0)
    points = GLOBE.points(table(*rng.uniform([-180, -90], [180, 90], (150, 2))))
    shape = {"smoothness": 2.5} if name == "matern" else {}
    matrix = make_kernel(name, range=15_000, angle=40, ratio=0.5, **shape).matrix(points)
    assert np.linalg.eigvalsh(matrix).min() > -1e-10


def test_the_axes_on_the_globe_point_east_and_north():
    centre = table((180, 60))
    east, north = GLOBE.points(table((-179.99, 60), (180, 60.01)), around=centre)[:, :2]
    np.testing.assert_allclose([east, north], [[0.556, 0], [0, 1.112]], atol=1e-3)


def test_one_place_is_one_point_however_its_longitude_is_written():
    points = GLOBE.points(table((180, 10), (-180, 10), (350, 5), (-10, 5), (0, 90), (77, 90)))
    assert len(np.unique(points, axis=0)) == 3


def test_projecting_gives_the_coordinates_and_the_unit_of_the_projection():
    utm = Coordinates(crs="EPSG:4326", project="EPSG:32631")
    np.testing.assert_allclose(utm.points(table((3, 0))), [[500_000, 0]], atol=1e-6)
    assert (utm.unit, GLOBE.unit, Coordinates().unit) == ("m", "km", "")


def test_spacing_ignores_repeated_sites():
    points = np.array([[0, 0], [0, 0], [3, 4], [3, 4], [6, 8.0]])
    assert (geometry.spacing(points), geometry.extent(points)) == (5, 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GLOBE.points(table((40, -105))), "row 0: 'y' is -105, but a latitude"),
        (lambda: Coordinates().points(table((1, np.nan))), "row 0: 'y' is empty"),
        (lambda: Coordinates(crs="EPSG:0"), "not a coordinate reference system"),
        (lambda: Coordinates(project="EPSG:5070"), "needs 'crs'"),
        (lambda: Coordinates(crs="EPSG:5070", project="EPSG:4326"), "must be a projected CRS"),
        (lambda: Coordinates(crs="EPSG:4807").geographic, "not in degrees"),
        (lambda: geometry.spacing(np.ones((3, 2))), "at one place"),
    ],
)
def test_impossible_coordinates_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
