"""One reference catchability for all the responses of a survey."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.support.spelling import label
from krigeflow.survey.checked import Survey
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import Sample
from krigeflow.totals.response_fit import ResponseFit


def require_one_reference(samples: Mapping[str, Sample]) -> None:
    """Raise if two responses' totals would be for different levels of one factor."""
    first: dict[str, tuple[str, str]] = {}
    for response, sample in samples.items():
        design = sample.designs[1]
        for name, value in design.reference.items():
            if design.levels(name) is None or design.is_only_random(name):
                continue
            other, theirs = first.setdefault(name, (response, own := label(value.iloc[0])))
            if theirs != own:
                raise InputError(
                    f"The totals of '{other}' would be for '{name}' {theirs}, and those of "
                    f"'{response}' for {own}, so they could be neither added nor divided. In "
                    "'catchability', put first a level that measured every response, as in "
                    f'relevel(factor({name}), ref = "{own}").'
                )


def lenders(model: Settings, rare: str, modelled: Collection[str]) -> list[str]:
    """The modelled responses whose catchability a rare one takes, if it has one."""
    if not (own := model.of(rare)).catchability_columns:
        return []
    if not (
        alike := [name for name in modelled if model.of(name).catchability == own.catchability]
    ):
        raise InputError(
            f"'{rare}' is too rare to show its 'catchability', and no response with a model has "
            "the same terms to lend it. List such a response, or 'select' the plots of one gear."
        )
    return alike


def standardised(
    model: Settings, survey: Survey, fits: Mapping[str, ResponseFit]
) -> dict[str, Array]:
    """Each response's amounts for one unit of effort, as the reference would have measured them.

    A rare response takes the geometric mean of the others' catchability on each plot. Where they
    were not measured, it has a gap.
    """
    found = {name: survey.densities(name) for name in survey.responses}
    if not model.catchability_columns:
        return found
    multiples = {
        name: pd.Series(fit.posterior.catchability, fit.plots.index) for name, fit in fits.items()
    }
    logs = np.log(pd.DataFrame(multiples, survey.plots.index))
    for name in found:
        if own := [name] if name in fits else lenders(model, name, fits):
            found[name] = found[name] / np.exp(logs[own].mean(axis=1).to_numpy())
    return found
