"""The interface between the models and the linear algebra of a Gaussian field at fixed sites."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse import sparray

from krigeflow.arrays import Array
from krigeflow.kernels import Kernel
from krigeflow.problems import InputError


class SingularCovarianceError(InputError):
    """The covariance matrix is not positive definite to working precision."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The covariance matrix is singular: sites coincide, or lie too close for so "
            "smooth a kernel. Allow a nugget, or choose a rougher kernel."
        )


@dataclass(frozen=True)
class Covariance:
    """A field f with covariance ``variance`` × kernel, seen through noise of variance ``nugget``.

    Derivatives are named ``"variance"`` and ``"nugget"`` (both on their own scale), or after a
    parameter of the kernel (on its working scale).
    """

    kernel: Kernel
    variance: float
    nugget: float


@dataclass(frozen=True)
class Derivatives:
    """Derivatives of log|Σ| (one for each name) and of v′Σ⁻¹v (names × columns v)."""

    log_determinant: Array
    quadratic: Array


@dataclass(frozen=True)
class Conditional:
    """The mean (a column for each column of values) and variance of the noise-free field."""

    mean: Array
    variance: Array


class Factor(ABC):
    """Σ = variance × K + nugget × I + diag(extra noise) at the sites, ready to solve with.

    Wherever ``values`` are taken, they are sites × columns, each column a zero-mean data set.
    """

    covariance: Covariance
    noise: Array
    """The whole noise variance at each site: the nugget and the extra noise."""

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """log|Σ|."""

    @abstractmethod
    def solve(self, values: Array) -> Array:
        """Σ⁻¹ values, for a vector or a matrix."""

    @abstractmethod
    def precision_diagonal(self) -> Array:
        """The diagonal of Σ⁻¹."""

    @abstractmethod
    def derivatives(self, values: Array, names: Sequence[str]) -> Derivatives:
        """The two parts of the log-likelihood's gradient."""

    @abstractmethod
    def information(self, names: Sequence[str]) -> Array:
        """The expected information ½ tr(Σ⁻¹ ∂Σ Σ⁻¹ ∂Σ)."""

    @abstractmethod
    def predict(self, values: Array, targets: Array) -> Conditional:
        """Simple kriging of the field at each of the target points."""

    @abstractmethod
    def predict_sums(self, values: Array, targets: Array, weights: sparray) -> Conditional:
        """Simple kriging of weighted sums of the field; ``weights`` is sums × targets."""

    @abstractmethod
    def simulate_sites(self, values: Array, rng: np.random.Generator) -> Array:
        """For each column of values, one draw of the noise-free field at the sites."""


class Sampler(ABC):
    """Joint simulation at fixed targets. What depends on geometry alone is worked out once."""

    name: ClassVar[str]

    @abstractmethod
    def draw(self, factor: Factor, values: Array, rng: np.random.Generator) -> Array:
        """For each column of values, one draw of the noise-free field: targets × columns."""


CavityUpdate = Callable[[Array, Array], tuple[Array, Array]]


class Solver(ABC):
    """Factorises covariance matrices at fixed sites."""

    name: ClassVar[str]
    points: Array

    @abstractmethod
    def factor(self, covariance: Covariance, extra_noise: Array | None = None) -> Factor:
        """Factorise Σ, or raise :class:`SingularCovarianceError`."""

    @abstractmethod
    def sampler(self, targets: Array) -> Sampler:
        """Prepare conditional simulation at the target points."""

    def cavities(self, covariance: Covariance, values: Array, rows: Array) -> CavityUpdate:
        """The inner step of expectation propagation, for a solver to speed up if it can.

        The result takes new values and extra noise for the sites ``rows``, while the other
        sites keep their ``values``, and returns Σ⁻¹ values and the diagonal of Σ⁻¹ at ``rows``.
        A call that repeats the last noise needs no factorisation, and costs far less.
        """

        def update(new_values: Array, extra_noise: Array) -> tuple[Array, Array]:
            filled, noise = values.copy(), np.zeros(len(values))
            filled[rows], noise[rows] = new_values, extra_noise
            factor = self.factor(covariance, noise)
            return factor.solve(filled)[rows], factor.precision_diagonal()[rows]

        return update
