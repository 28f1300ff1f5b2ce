"""What a caption can say only once the study is known: units, scales and the estimator's name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from krigeflow.formulas import Design
from krigeflow.geometry import Coordinates
from krigeflow.support import prose

if TYPE_CHECKING:
    from krigeflow.totals.copula import CopulaFit


def annotate(
    exhibits: Mapping[str, Any], file: str, *remarks: str, labels: Mapping[str, str] | None = None
) -> None:
    """Add to the caption of a table among a rule's ``exhibits``, if the study has that table."""
    for table in exhibits["tables"]:
        if table["file"] == file:
            table["caption"] = " ".join(filter(None, [table["caption"], *remarks]))
            table["labels"] = labels or {}


def ranges(coordinates: Coordinates) -> str:
    """The unit of a range, which for longitude and latitude is not that of the columns."""
    return f"Ranges are in {coordinates.unit or _unit_of_columns(coordinates)}."


def lags(coordinates: Coordinates) -> str:
    """The unit of a bisquare's radius and shift."""
    in_degrees = coordinates.geographic and coordinates.project is None
    unit = "degrees" if in_degrees else coordinates.unit or _unit_of_columns(coordinates)
    return f"A radius or shift is in {unit}."


def _unit_of_columns(coordinates: Coordinates) -> str:
    return "the unit of " + " and ".join(f"'{name}'" for name in coordinates.names)


def slopes(formulas: Mapping[str, str | None], plots: pd.DataFrame) -> str:
    """How ``standardise`` changes the covariates of each part's formula. Empty if it does not."""
    parts: dict[str, list[str]] = {}
    for part, formula in formulas.items():
        scales = Design(formula or "1", plots, standardise=True).scales
        if terms := "; ".join(_standardised(name, *each) for name, each in scales.items()):
            parts.setdefault(terms, []).append(part)
    return " ".join(
        f"In the {' and the '.join(names)} part, these covariates are standardised, so their "
        f"slopes are per standard deviation: {terms}."
        for terms, names in parts.items()
    )


def _standardised(name: str, centre: float, scale: float) -> str:
    centred = f"({name} {'+' if centre < 0 else '−'} {prose.number(abs(centre), 4)})"
    return f"{centred if centre else name} / {prose.number(scale, 4)}"


def annotate_totals(exhibits: Mapping[str, Any], fit: "CopulaFit") -> None:
    """Give the tables of a study of totals their units, scales and the estimator's name."""
    model, unit = fit.model, ranges(fit.model.coordinates)
    zero, positive = (each.formula for each in fit.margins.margins.sample.designs)
    formulas = {"zero": model.zero and zero, "positive": positive} if model.standardise else {}
    scales = slopes(formulas, fit.plots)
    annotate(exhibits, "coefficients.csv", scales)
    annotate(exhibits, "parameters.csv", unit if model.kernel else "", scales)
    annotate(exhibits, "variogram_fit.csv", unit)
    if model.calibrated:
        remark = "The file calls the calibrated estimate 'bootstrap'."
        annotate(exhibits, "estimates.csv", remark, labels={"bootstrap": "calibrated"})
