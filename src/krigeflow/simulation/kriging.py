"""Trials of kriging, on a trend, a Gaussian field and noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.kriging import KrigingModel
from krigeflow.simulation.fields import WITHOUT_NOISE, FieldOutcome, FieldScenario, FieldTrial
from krigeflow.simulation.sites import ExactField, with_covariates
from krigeflow.simulation.trials import Method, comparable
from krigeflow.support import columns

RESPONSE = "amount"
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class NoisyField:
    """y = Xd + g + e, where g has the ``variance`` ρ, and e the ``nugget_variance`` σ²."""

    field: ExactField
    coefficients: Mapping[str, float]
    variance: float
    nugget_variance: float

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        sites = with_covariates(self.field.sites, rng)
        smooth, noise = rng.standard_normal((2, len(sites)))
        signal = np.sqrt(self.variance) * (self.field.root @ smooth)
        for name, slope in self.coefficients.items():
            signal += slope * (1.0 if name == INTERCEPT else columns.numbers(sites, name))
        measured = signal + np.sqrt(self.nugget_variance) * noise
        return sites.assign(**{RESPONSE: measured, WITHOUT_NOISE.format(RESPONSE): signal})

    @property
    def parameters(self) -> dict[str, float]:
        """Those of the trend and the variances, under the names that a fit gives them."""
        return {f"trend:{name}": value for name, value in self.coefficients.items()} | {
            "nugget_variance": self.nugget_variance,
            "nugget_ratio": self.nugget_variance / self.variance,
            "variance": self.variance,
        }


@dataclass(frozen=True, kw_only=True)
class KrigingScenario(FieldScenario):
    """``model`` is the default analysis. ``truth`` is unknown under a user's generator."""

    of = "kriging"
    model: KrigingModel
    truth: NoisyField | None

    @property
    def parameters(self) -> dict[str, float]:
        """All the true parameters."""
        if self.truth is None:
            return {}
        kernel = self.truth.field.kernel
        return self.truth.parameters | {k: kernel.value(k) for k in ("range", *kernel.limits)}

    def model_of(self, method: Method) -> KrigingModel:
        """The model that a built-in method fits."""
        keys: dict[str, Any] = {"method": "reml"} if method.built_in == "reml" else {}
        if method.built_in == "known" and (truth := self.truth):
            keys = {"kernel": truth.field.kernel, "structures": (), "nugget_ratio": None}
            keys |= {"variance": truth.variance, "nugget_variance": truth.nugget_variance}
        return replace(self.model, **{**method.changes, **keys})

    def check(self, methods: Sequence[Method] = ()) -> None:
        if self.truth:
            self.truth.field.check()
        survey = self.survey(self.usable_stream())
        for method in methods:
            self.model_of(method).likelihood(survey.plots)


class KrigingTrial(FieldTrial):
    """A way to krige one survey."""

    scenario: KrigingScenario

    def built_in(self) -> FieldOutcome:
        fit = (model := self.scenario.model_of(self.method)).fit(self.survey.plots)
        quantity: Any = "observation" if self.survey.noisy else "field"
        predictions = fit.predict(self.survey.cells, quantity=quantity, level=self.level)
        table = fit.parameters(level=self.level, profile=self.method.options["profile"])
        return FieldOutcome(
            [predictions.rename(columns={"mean": "estimate"})],
            table[table["interval"] != "held"],
            self._comparable(model, set(table["parameter"])),
            fit.flags,
        )

    def _comparable(self, model: KrigingModel, fitted: set[str]) -> dict[str, float]:
        """A transform, a lacking term or a second field gives the parameters other meanings."""
        if (truth := self.scenario.truth) is None or model.transform:
            return {}
        known = truth.parameters
        trend = {name: value for name, value in known.items() if name.startswith("trend:")}
        if any(value and name not in fitted for name, value in trend.items()):
            return {}
        return trend if model.structures else known | comparable(model.kernel, truth.field.kernel)
