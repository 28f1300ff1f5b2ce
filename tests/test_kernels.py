import gstools
import numpy as np
import pytest
from scipy import special

from krigeflow import Exponential, Gaussian, InputError, Matern, Spherical
from krigeflow.field.kernels import KERNELS, make_kernel, to_working
from krigeflow.field.parameters import canonical, kernel_parameters

POINTS = np.random.default_rng(1).uniform(0, 10, (25, 3))
DISTANCES = np.append(0, np.geomspace(1e-6, 60, 200))


def kernel_named(name, **parameters):
    return make_kernel(name, **parameters, **({"smoothness": 1.2} if name == "matern" else {}))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Exponential, gstools.Exponential),
        (Gaussian, gstools.Gaussian),
        (Spherical, gstools.Spherical),
    ],
)
def test_kernels_equal_those_of_gstools(ours, theirs):
    expected = theirs(dim=2, len_scale=3, rescale=1).correlation(DISTANCES)
    np.testing.assert_allclose(ours(range=3).correlation(DISTANCES), expected, atol=1e-14)


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.77, 1, 1.5, 2.5, 4.2, 20])
def test_matern_equals_its_bessel_formula(nu):
    s = DISTANCES[1:]
    expected = [1, *(2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s))]
    found = Matern(range=1, smoothness=nu).correlation(DISTANCES)
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_equal_finite_differences(name, dimensions):
    kernel, points = kernel_named(name, range=5, angle=25, ratio=0.4), POINTS[:, :dimensions]
    names = [key for key in kernel.to_dict() if key != "kernel"]
    for key, derivative in zip(names, kernel.derivatives(points, names), strict=True):
        centre = to_working(key, kernel.value(key))
        above, below = (kernel.at([key], [centre + h]).matrix(points) for h in (1e-5, -1e-5))
        np.testing.assert_allclose(derivative, (above - below) / 2e-5, atol=1e-6)


def test_the_angle_is_a_bearing_clockwise_from_north():
    kernel = Exponential(range=2, angle=30, ratio=0.25)
    along, across = [0.5, np.sqrt(3) / 2], [np.sqrt(3) / 2, -0.5]
    found = kernel.matrix(np.zeros((1, 2)), np.array([along, across]))
    np.testing.assert_allclose(found[0], np.exp([-1 / 2, -1 / 0.5]))


def test_large_coordinates_keep_short_distances():
    points = np.array([[0, 0], [0.25, 0]]) + 5e9
    assert Exponential(range=0.3).matrix(points)[0, 1] == pytest.approx(np.exp(-0.25 / 0.3), 1e-14)


def test_the_canonical_form_is_the_same_correlation():
    kernel = Exponential(range=2, angle=-200, ratio=3)
    turned = canonical(kernel, ("range", "angle", "ratio"))
    assert (turned.range, turned.angle, turned.ratio) == pytest.approx((6, 70, 1 / 3))
    np.testing.assert_allclose(turned.matrix(POINTS[:, :2]), kernel.matrix(POINTS[:, :2]))


def test_the_search_space_follows_the_unit_and_holds_its_starts():
    kernel = Matern(angle=None, ratio=None)
    km, m = kernel_parameters(kernel, POINTS), kernel_parameters(kernel, 1000 * POINTS)
    assert list(km) == ["range", "angle", "ratio", "smoothness"]
    for name, each in km.items():
        found, expected = ([p.lower, p.upper, *p.starts] for p in (m[name], each))
        np.testing.assert_allclose(found, np.add(expected, np.log(1000) * (name == "range")))
        assert each.lower <= min(each.starts) <= max(each.starts) <= each.upper


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_kernel("materne"), "Did you mean 'matern'"),
        (lambda: make_kernel("spherical", smoothness=1), "has no 'smoothness'"),
        (lambda: Exponential(range=-1), "'range' must be a positive number"),
        (lambda: Matern(smoothness=99), "Use the gaussian kernel"),
        (lambda: Exponential().matrix(POINTS), "no 'range' yet"),
        (lambda: Exponential(range=1, ratio=0.5).matrix(POINTS[:, :1]), "two coordinates"),
        (lambda: kernel_parameters(Exponential(angle=None), POINTS), "no 'angle' to estimate"),
    ],
)
def test_an_impossible_kernel_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
