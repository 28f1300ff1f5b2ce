"""How well a fit holds up: cross-validation, and the residuals' variogram."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.field.locations import Locations
from krigeflow.field.variograms import fit_variogram
from krigeflow.kriging.model import KrigingFit
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.support import columns
from krigeflow.support.arrays import Array


def validation_doubts(validation: pd.DataFrame) -> list[Flag]:
    """What the standardised errors, which should be standard normal, say against the model."""
    z, flags = validation["standardised_error"].dropna(), []
    if z.empty:
        return []
    ratio = (z**2).mean()
    if abs(np.log(ratio or 1e-300)) > max(np.log(1.5), 3 * np.sqrt(2 / len(z))):
        message = (
            f"In cross-validation the errors are {np.sqrt(ratio):.2g} times as large as their "
            "standard errors say. Estimate more of the covariance, or try another kernel."
        )
        flags.append(Flag("miscalibrated", message))
    # A normal sample of this size passes the limit one time in a thousand.
    wild = z[z.abs() > -special.ndtri(0.0005 / len(z)) * max(1.0, np.sqrt(ratio))].abs()
    if not wild.empty:
        message = (
            f"In cross-validation {len(wild):,} of the sites lie further off than normal errors "
            f"would: row {wild.idxmax()} by {wild.max():.1f} standard errors. Check the values, "
            "or transform a skewed response."
        )
        flags.append(Flag("outliers", message))
    return flags


def _nugget(fit: KrigingFit) -> float:
    """The nugget that the variogram shows, which has the sites' mean known noise in it."""
    noise = fit.model.noise
    return fit.covariance.nugget + (columns.numbers(fit.sites, noise).mean() if noise else 0.0)


def model_semivariance(fit: KrigingFit, distance: Array, bearing: float = 0.0) -> Array:
    """The model's semivariance at one time, along a bearing in degrees clockwise from north."""
    steps = np.outer(distance, [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    origin = Locations(np.zeros((1, 2)), np.zeros(1))
    covariance = fit.covariance.matrix(origin, Locations(steps, np.zeros(len(steps))))[0]
    return _nugget(fit) + fit.covariance.variance - covariance


def variogram_models(fit: KrigingFit, variogram: pd.DataFrame) -> pd.DataFrame:
    """The model's covariance, beside gstat's weighted least-squares fit to the ``variogram``.

    A model of several fields has no one range, and a further row for each field.
    """
    model, nested = fit.covariance, len(fit.covariance.terms) > 1
    reach = np.nan if nested else model.kernel.value("range")
    rows = [("model", _nugget(fit), model.variance, reach)]
    rows += [
        (term.name or "lasting", np.nan, term.sill, term.kernel.value("range"))
        for term in model.terms
        if nested and term.kernel
    ]
    flags = [""] * len(rows)
    # A handful of sites fill too few bins for a second opinion.
    with suppress(InputError):
        found = fit_variogram(variogram, replace(model.kernel, range=None))
        rows.append(
            ("least_squares", found.nugget, found.partial_sill, found.kernel.value("range"))
        )
        flags.append(flag_codes(found.flags))
    table = pd.DataFrame(rows, columns=["source", "nugget_variance", "variance", "range"])
    return table.assign(flags=flags)
