"""The table of a fitted copula's parameters, from the working scale to their own."""

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.totals.fitting.dependence import Dependence
from krigeflow.totals.fitting.estimation import Estimate
from krigeflow.totals.margins.likelihood import Margins


def parameter_table(
    margins: Margins,
    dependence: Dependence | None,
    estimate: Estimate,
    level: float,
    effective_parameters: float,
) -> pd.DataFrame:
    """Standard errors by the delta method, and Wald intervals carried over within the bounds."""

    def reported(x: Array) -> pd.Series:
        regression = len(margins.names) - len(margins.family.shape_names)
        slopes, shape, rest = np.split(x, [regression, len(margins.names)])
        values = dict(zip(margins.names, [*slopes, *margins.family.reported(shape)], strict=True))
        found, nugget = {}, 1.0
        if dependence is not None:
            fitted = dependence.covariance(rest)
            found = {name: fitted.parameters[name] for name in dependence.template.free}
            nugget = fitted.nugget
        share = found.get("variance", 0.0)
        values |= {"spatial_share": share, "variance": share, "nugget_variance": nugget}
        return pd.Series(values | found)

    x, se, box = estimate.x, np.sqrt(np.diag(estimate.covariance)), estimate.box
    reach, centre = special.ndtri((1 + level) / 2), reported(x)
    ends = [reported(np.clip(x + side * reach * se, box.lower, box.upper)) for side in (-1, 1)]
    slopes = np.array([reported(x + step) - reported(x - step) for step in np.diag(1e-4 * se)])
    slopes /= 2e-4 * np.where(se > 0, se, 1.0)[:, None]
    errors = np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", slopes, estimate.covariance, slopes), 0))
    table = pd.DataFrame(
        {"estimate": centre, "se": errors, "lower": np.minimum(*ends), "upper": np.maximum(*ends)}
    )
    # A later term's variance follows several shares.
    mixed = np.count_nonzero(slopes, axis=0) > 1
    table.loc[mixed, "lower"] = np.maximum(centre - reach * errors, 0.0)[mixed]
    table.loc[mixed, "upper"] = np.minimum(centre + reach * errors, 1.0)[mixed]
    table.loc[table["se"] == 0, ["se", "lower", "upper"]] = np.nan
    for term in dependence.template.terms if dependence else ():
        hidden = ("angle", "ratio") if term.kernel and term.kernel.isotropic else ()
        for name, value in term.parameters.items():
            if value is not None and name not in hidden:
                table.loc[term.full_name(name), "estimate"] = value
    table.loc["log_likelihood", "estimate"] = estimate.log_likelihood
    table.loc["aic", "estimate"] = 2 * effective_parameters - 2 * estimate.log_likelihood
    return table.rename_axis("parameter").reset_index()
