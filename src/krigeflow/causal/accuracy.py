"""The errors of predictions against simulated fields."""

import numpy as np
import pandas as pd


def accuracy(predictions: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    """Errors against the simulated fields, apart where each variable was and was not measured.

    ``expected_rmse`` is the root mean square of the standard errors, which is what ``rmse``
    comes to over many simulations if the model is right.
    """
    rows = []
    for variable, table in predictions.groupby("variable", sort=False):
        for measured, part in table.groupby(
            simulated.reindex(columns=[variable])[variable].notna()
        ):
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
