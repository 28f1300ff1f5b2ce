"""The table of a fitted copula's parameters, from the working scale to their own."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.arrays import Array
from krigeflow.copula.estimation import Estimate
from krigeflow.kernels import Kernel, from_working
from krigeflow.margins.fit import Margins


def parameter_table(
    margins: Margins, kernel: Kernel | None, estimate: Estimate, level: float
) -> pd.DataFrame:
    """Standard errors by the delta method, and Wald intervals carried over within the bounds."""

    def reported(x: Array) -> pd.Series:
        split = len(margins.names)
        shape = split - len(margins.family.shape_names)
        values = [*x[:shape], *margins.family.reported(x[shape:split])]
        share, free = (x[split], kernel.free) if kernel else (0.0, ())
        return pd.Series(
            dict(zip(margins.names, values, strict=True))
            | {"spatial_share": share, "variance": share, "nugget_variance": 1 - share}
            | {name: from_working(name, w) for name, w in zip(free, x[split + 1 :], strict=True)}
        )

    x, se, box = estimate.x, np.sqrt(np.diag(estimate.covariance)), estimate.box
    reach = special.ndtri((1 + level) / 2) * se
    ends = [reported(np.clip(end, box.lower, box.upper)) for end in (x - reach, x + reach)]
    table = pd.DataFrame(
        {
            "estimate": reported(x),
            "se": (reported(x + 1e-4 * se) - reported(x - 1e-4 * se)).abs() / 2e-4,
            "lower": np.minimum(*ends),
            "upper": np.maximum(*ends),
        }
    )
    table.loc[table["se"] == 0, ["se", "lower", "upper"]] = np.nan
    if kernel is not None:
        for name, value in asdict(kernel).items():
            if value is not None and not (kernel.isotropic and name in ("angle", "ratio")):
                table.loc[name, "estimate"] = value
    table.loc["log_likelihood", "estimate"] = estimate.log_likelihood
    table.loc["aic", "estimate"] = 2 * len(x) - 2 * estimate.log_likelihood
    return table.rename_axis("parameter").reset_index()
