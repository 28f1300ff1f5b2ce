"""A variable of a causal model."""

from dataclasses import KW_ONLY, dataclass, field

from krigeflow.field.kernels import Kernel, Matern, as_kernel
from krigeflow.problems import InputError


@dataclass(frozen=True)
class Variable:
    """A column of the table, with the covariance that is left once its causes are known.

    ``mean`` is a formula for the variable's own (marginal) mean, and ``"0"`` makes it zero.
    ``variance`` and ``nugget_variance`` are estimated unless they are given.
    """

    name: str
    _: KW_ONLY
    kernel: Kernel = field(default_factory=lambda: Matern(smoothness=1.5))
    mean: str = "1"
    variance: float | None = None
    nugget_variance: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        for name in ("variance", "nugget_variance"):
            value = getattr(self, name)
            if value is not None and not value >= 0:
                raise InputError(f"The '{name}' of '{self.name}' cannot be {value}.")
