"""Compare fits of the same measurements."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.causal.model import CausalFit
from krigeflow.problems import InputError, flag_codes


def least_gap(error: float) -> float:
    """The gap in AIC or DIC from which a model is preferred: 2, or two Monte Carlo errors."""
    return float(np.maximum(2.0, 2 * error))


def compare(fits: Mapping[str, CausalFit]) -> pd.DataFrame:
    """A row for each named fit: its AIC or DIC, and its leave-one-site-out scores.

    ``log_score`` is minus the mean log density of a measurement. Like the criteria and each
    variable's ``rmse``, ``mae`` and ``crps``, it is better when lower.
    """
    data = {
        (fit.estimates.inference, np.sort(fit.likelihood.values).tobytes()) for fit in fits.values()
    }
    if len(data) > 1:
        raise InputError(
            "Only fits of the same measurements, under the same transforms and by the same "
            "inference, compare."
        )
    rows = []
    for name, fit in fits.items():
        left_out = fit.cross_validate().dropna()
        row = {"model": name, **fit.estimates.criteria()}
        row["log_score"] = -left_out["log_density"].mean()
        for variable, part in left_out.groupby("variable", sort=False):
            error = (part["observed"] - part["mean"]).to_numpy()
            z = error / part["se"].to_numpy()
            row[f"rmse_{variable}"] = np.sqrt(np.mean(error**2))
            row[f"mae_{variable}"] = np.mean(np.abs(error))
            row[f"crps_{variable}"] = part["crps"].mean()
            row[f"coverage_{variable}"] = np.mean(np.abs(z) < special.ndtri(0.975))
        rows.append(row | {"flags": flag_codes(fit.flags)})
    return pd.DataFrame(rows)


def by_model(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other, with each one's name in a first column ``model``."""
    return pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)


def accuracy(predictions: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    """Errors against the simulated fields, apart where each variable was and was not measured.

    ``expected_rmse`` is the root mean square of the standard errors, which is what ``rmse``
    comes to over many simulations if the model is right.
    """
    rows = []
    for variable, table in predictions.groupby("variable", sort=False):
        for measured, part in table.groupby(simulated[variable].notna()):
            truth = simulated.loc[part.index, f"true_{variable}"]
            rows.append(
                {
                    "variable": variable,
                    "places": "measured" if measured else "unmeasured",
                    "rmse": np.sqrt(np.mean((part["mean"] - truth) ** 2)),
                    "expected_rmse": np.sqrt(np.mean(part["se"] ** 2)),
                    "coverage": truth.between(part["lower"], part["upper"]).mean(),
                    "flags": part["flags"].iloc[0],
                }
            )
    return pd.DataFrame(rows)
