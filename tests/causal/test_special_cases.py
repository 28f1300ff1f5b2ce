"""Known bivariate models, each built as a causal model and set against its own closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from krigeflow import Coordinates, Exponential, Matern, Spherical
from krigeflow.causal import CausalModel, Custom, Mesh, Pointwise, Variable

X = np.array([0.0, 0.2, 0.5, 1.0, 2.0])
LAG = X - X[:, None]


def covariance(kernels, variances, interactions, mesh=None):
    variables = [
        Variable(name, kernel=kernel, variance=variance, nugget_variance=0)
        for name, kernel, variance in zip("abc", kernels, variances, strict=False)
    ]
    model = CausalModel(
        variables=variables,
        interactions=interactions,
        coordinates=Coordinates("x", None),
        mesh=mesh or Mesh(),
    )
    return model.covariance(pd.DataFrame({"x": X}))


def matern(lag, nu, kappa):
    s = np.maximum(kappa * np.abs(lag), 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)


def spectrum(nu, kappa):
    """c in the Matérn's spectral density on a line, c (κ² + ω²)^−(ν + 1/2)."""
    return special.gamma(nu + 0.5) / special.gamma(nu) * kappa ** (2 * nu) / np.sqrt(np.pi)


def test_linear_coregionalisation_with_a_triangular_matrix():
    first, second = np.exp(-np.abs(LAG) / 0.5), matern(LAG, 1.5, 3)
    (a11, a21), a22 = (2.0, -0.7), 1.3
    expected = np.kron(np.outer([a11, a21], [a11, a21]), first) + np.kron(
        np.diag([0, a22**2]), second
    )
    kernels = [Exponential(range=0.5), Matern(range=1 / 3, smoothness=1.5)]
    found = covariance(kernels, [a11**2, a22**2], Pointwise(amplitude=a21 / a11))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_linear_coregionalisation_with_a_full_matrix():
    """A third variable, never looked at, carries the first factor."""
    a = np.array([[2.0, 0.6], [-0.7, 1.3]])
    factors = [np.exp(-np.abs(LAG) / 0.5), matern(LAG, 1.5, 3)]
    expected = sum(np.kron(np.outer(a[:, k], a[:, k]), factors[k]) for k in range(2))
    slope = a[1, 1] / a[0, 1]
    edges = {
        ("a", "b"): Pointwise(amplitude=a[0, 0]),
        ("b", "c"): Pointwise(amplitude=slope),
        ("a", "c"): Pointwise(amplitude=a[1, 0] - slope * a[0, 0]),
    }
    kernels = [Exponential(range=0.5), Matern(range=1 / 3, smoothness=1.5), Exponential(range=1)]
    found = covariance(kernels, [1, a[0, 1] ** 2, 0], edges)
    np.testing.assert_allclose(found[5:, 5:], expected, atol=1e-9)


def test_parsimonious_matern():
    """With ν₁₂ = ν₁₁ + 1, the ratio of the spectra is that of an exponential function."""
    kappa, nu11, nu12, nu22, sd1, sd2, rho = 2.0, 1.5, 2.5, 3.5, 1.5, 0.8, 0.6
    c11, c22 = sd1**2 * spectrum(nu11, kappa), sd2**2 * spectrum(nu22, kappa)
    c12 = rho * sd1 * sd2 * spectrum(nu12, kappa)
    function = Custom(
        function=lambda s, v: np.exp(-kappa * np.abs(v - s)[..., 0]),
        amplitude=c12 / c11 / (2 * kappa),
    )
    kernels = [Matern(range=1 / kappa, smoothness=nu) for nu in (nu11, nu22)]
    variances = [sd1**2, (c22 - c12**2 / c11) / spectrum(nu22, kappa)]
    cross = rho * sd1 * sd2 * matern(LAG, nu12, kappa)
    expected = np.block(
        [[sd1**2 * matern(LAG, nu11, kappa), cross], [cross, sd2**2 * matern(LAG, nu22, kappa)]]
    )
    found = covariance(kernels, variances, function, Mesh(spacing=0.01, margin=5))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_full_bivariate_matern():
    """Three scales and three smoothnesses: b and C₂|₁ are Fourier transforms of the spectra."""
    entries = {"11": (1.0, 0.5, 2.0), "12": (0.3, 2.5, 3.0), "22": (0.8, 1.5, 2.5)}
    omega, step = np.linspace(-150, 150, 1501, retstep=True)
    f = {
        key: size * spectrum(nu, kappa) * (kappa**2 + omega**2) ** -(nu + 0.5)
        for key, (size, nu, kappa) in entries.items()
    }

    def transform(density, lags):
        distinct, index = np.unique(np.abs(lags).round(9), return_inverse=True)
        return (np.cos(np.outer(distinct, omega)) @ density * step)[index].reshape(np.shape(lags))

    rest = f["22"] - f["12"] ** 2 / f["11"]
    assert rest.min() > 0
    variance = rest.sum() * step

    class Remainder(Exponential):
        def shape(self, s):
            return transform(rest, s) / variance

    function = Custom(
        function=lambda s, v: transform(f["12"] / f["11"], (v - s)[..., 0]) / (2 * np.pi),
        amplitude=1,
    )
    block = {key: size * matern(LAG, nu, kappa) for key, (size, nu, kappa) in entries.items()}
    expected = np.block([[block["11"], block["12"]], [block["12"], block["22"]]])
    kernels = [Exponential(range=0.5), Remainder(range=1)]
    found = covariance(kernels, [1, variance], function, Mesh(spacing=0.01, margin=4))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_moving_average(shift):
    """Ver Hoef and Barry: two boxes over one white noise covary by the length of their overlap."""
    cell, boxes = 0.01, [(-0.4, 0.4), (shift - 0.25, shift + 0.25)]

    def box(s, v, lower, upper):
        return (lower < (v - s)[..., 0]) & ((v - s)[..., 0] < upper)

    edges = {
        ("a", name): Custom(function=box, amplitude=1, parameters={"lower": low, "upper": up})
        for name, (low, up) in zip("bc", boxes, strict=True)
    }
    white = Spherical(range=cell / 2)
    found = covariance([white] * 3, [1 / cell, 0, 0], edges, Mesh(spacing=cell, margin=1))
    overlaps = [
        [np.minimum(p[1], LAG + q[1]) - np.maximum(p[0], LAG + q[0]) for q in boxes] for p in boxes
    ]
    np.testing.assert_allclose(found[5:, 5:], np.block(overlaps).clip(0), atol=1e-9)
