"""The keys that choose a kernel, a transform and a solver, for every kind of study."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from krigeflow.config.base import Section
from krigeflow.support.registry import KERNEL_CLASSES, LINK_CLASSES

if TYPE_CHECKING:
    KernelName = str
    OverTime = str
else:
    KernelName, OverTime = Literal[*KERNEL_CLASSES], Literal[*LINK_CLASSES, "none"]


class Anisotropy(Section):
    """Geometric anisotropy. A key that is left out is estimated."""

    angle: float | None = None
    """The bearing of the longest range, in degrees clockwise from north."""
    ratio: float | None = Field(None, gt=0, le=1)
    """The shortest range divided by the longest."""


class KernelSettings(Section):
    """A correlation function. A parameter that is left out is estimated."""

    kernel: KernelName = "exponential"
    """The family of the correlation function."""
    range: PositiveFloat | None = None
    """Holds the range fixed, in the unit of distance."""
    smoothness: float | None = Field(None, gt=0, le=20)
    """Holds the Matérn smoothness fixed."""
    anisotropy: Anisotropy | bool = False
    """`true` estimates an angle and a ratio."""

    @model_validator(mode="after")
    def _smoothness_is_for_matern(self) -> Self:
        if self.smoothness is not None and self.kernel != "matern":
            raise ValueError("'smoothness' needs 'kernel: matern'")
        return self

    def kernel_arguments(self) -> dict:
        """The arguments of ``kernels.make_kernel``."""
        arguments: dict = {"kernel": self.kernel, "range": self.range}
        if self.kernel == "matern":
            arguments["smoothness"] = self.smoothness
        if self.anisotropy:
            arguments |= (Anisotropy() if self.anisotropy is True else self.anisotropy).model_dump()
        return arguments


class StructureSettings(KernelSettings):
    """One of the fields that add up. A parameter that is left out is estimated."""

    variance: PositiveFloat | None = None
    """Holds its variance (the partial sill) fixed."""

    def arguments(self) -> dict[str, Any]:
        """The structure as a model takes it."""
        return self.kernel_arguments() | {"variance": self.variance}


class BoxCox(Section):
    """A power transform."""

    box_cox: float = Field(ge=0, le=1)
    """The power: 0.5 is the square root, and 0 the logarithm."""


def transform_argument(transform: str | BoxCox | None) -> str | dict[str, float] | None:
    """The transform as a model takes it."""
    return dict(transform) if isinstance(transform, BoxCox) else transform


class SolverSettings(Section):
    """How the covariance matrices are handled."""

    solver: Literal["auto", "dense", "vecchia"] = "auto"
    """`dense` is exact, `vecchia` scales to large data, and `auto` chooses by size."""
    neighbours: int | None = Field(None, ge=1)
    """The size of the Vecchia solver's conditioning sets. More is closer to exact, and slower."""
