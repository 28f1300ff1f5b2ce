"""The units in which a kriging study's figures are labelled."""

from dataclasses import dataclass

from krigeflow.figures.style import with_unit
from krigeflow.kriging import KrigingFit


@dataclass(frozen=True)
class Labels:
    """The ``unit`` of the response; ``degrees`` says that plane coordinates are in degrees."""

    unit: str = ""
    degrees: bool = False

    def response(self, fit: KrigingFit) -> str:
        """The response, with its unit."""
        return with_unit(fit.model.response, self.unit)

    def modelled(self, fit: KrigingFit) -> str:
        """The response on the scale of the model."""
        transform = fit.model.box_cox
        return with_unit(fit.model.response, f"{transform.name} scale" if transform else self.unit)

    def distance_unit(self, fit: KrigingFit) -> str:
        """The unit of the range."""
        return fit.model.coordinates.unit or ("°" if self.degrees else "")

    @property
    def squared_unit(self) -> str:
        """The unit of a variance."""
        if not self.unit:
            return ""
        return f"{self.unit}²" if self.unit.lstrip("°").isalpha() else f"({self.unit})²"


PLAIN = Labels()
