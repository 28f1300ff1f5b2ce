"""One number of a causal model, and whose it is."""

from collections.abc import Mapping
from dataclasses import dataclass

from krigeflow.causal.covariance import Edge
from krigeflow.field import scales

CORRELATION, FIELD_CORRELATION = CORRELATIONS = "error_correlation", "field_correlation"

Index = Mapping[tuple[str, str, str], int]
"""Each parameter's place among all, by its name, its variable and its other variable."""


@dataclass(frozen=True, kw_only=True)
class Parameter(scales.Parameter):
    """``other`` is the cause on an edge, or the second variable of a correlation. The default
    prior is normal on the working scale, with mean zero and standard deviation ``spread``.
    """

    name: str
    variable: str = ""
    other: str = ""
    fixed: float | None = None
    spread: float = 1.0
    edge: Edge | None = None

    @property
    def label(self) -> str:
        """A unique name, such as ``range[pressure]`` or ``radius[temperature->pressure]``."""
        owners = (",", "->")[self.edge is not None].join(filter(None, [self.other, self.variable]))
        return f"{self.name}[{owners}]" if owners else self.name

    @property
    def kind(self) -> str:
        """The name without its term's: ``range`` for ``changing_range``. Empty on an edge."""
        return "" if self.edge else self.name.removeprefix("changing_")


def place_of(index: Index, name: str, variable: str) -> int:
    """That of a variable's own parameter, or else of the one that all the variables share."""
    return index[name, variable, ""] if (name, variable, "") in index else index[name, "", ""]
