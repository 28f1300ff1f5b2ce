"""Summaries over replicates, each with its Monte Carlo error (Morris and others 2019)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.problems import Flag
from krigeflow.survey.scores import interval_score

ENOUGH_REPLICATES = 200


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_mcse": values.sem()}


def _median(name: str, values: pd.Series) -> dict[str, float]:
    # The order statistics one binomial standard deviation either side of the middle.
    reach = 0.5 / np.sqrt(max(values.count(), 1))
    spread = (values.quantile(0.5 + reach) - values.quantile(0.5 - reach)) / 2
    return {name: values.median(), f"{name}_mcse": spread if values.count() > 1 else np.nan}


def _rmse(errors: pd.Series, name: str = "rmse") -> dict[str, float]:
    rmse = np.sqrt((errors**2).mean())
    return {name: rmse, f"{name}_mcse": (errors**2).sem() / (2 * rmse) if rmse else np.nan}


def _share(name: str, hits: pd.Series) -> dict[str, float]:
    """A binomial share, with Wilson's 95% interval, which has a width at 0 and at 100% too."""
    share, count = hits.mean(), hits.count() or np.nan
    spread = special.ndtri(0.975) ** 2 / count
    reach = np.sqrt(spread * share * (1 - share) + spread**2 / 4)
    lower, upper = (share + spread / 2 + np.array([-reach, reach])) / (1 + spread)
    return {
        name: share,
        f"{name}_mcse": np.sqrt(share * (1 - share) / count),
        f"{name}_lower": np.clip(lower, 0, share),
        f"{name}_upper": np.clip(upper, share, 1),
    }


def _covered(rows: pd.DataFrame) -> pd.Series:
    return rows["truth"].between(rows["lower"], rows["upper"]).astype(float)


def _by(
    rows: pd.DataFrame, keys: list[str], summary: Callable[[pd.DataFrame], dict[str, float]]
) -> pd.DataFrame:
    groups = rows.groupby(keys, sort=False)
    table = [dict(zip(keys, key, strict=True)) | summary(group) for key, group in groups]
    return pd.DataFrame(table) if table else pd.DataFrame(columns=keys)


def summarise_totals(replicates: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Bias, RMSE, width and interval score as fractions of the true total, and coverage.

    A failed fit counts as an interval that missed, and its estimate, if it has one, counts too.
    """

    def summary(rows: pd.DataFrame) -> dict[str, float]:
        failed = rows["failure"] != ""
        errors = rows["estimate"] / rows["truth"] - 1
        covered = _covered(rows).mask(failed, 0.0)
        if rows["lower"].isna().all() and not failed.all():
            covered[:] = np.nan
        lower, upper, truth = (rows[name].to_numpy() for name in ("lower", "upper", "truth"))
        scores = pd.Series(interval_score(lower, upper, truth, level) / truth)
        return (
            {"replicates": len(rows), "failed": int(failed.sum())}
            | {"flagged": int((rows["flags"] != "").sum())}
            | _mean("bias", errors)
            | _rmse(errors)
            | _share("coverage", covered)
            | _mean("width", (rows["upper"] - rows["lower"]) / rows["truth"])
            | _median("mfn", rows["mfn"])
            | _mean("interval_score", scores)
            | _rmse(rows["zone_error"], "zone_rmse")
            | _mean("zone_coverage", rows["zone_coverage"].mask(failed, 0.0))
        )

    return _by(replicates[replicates["quantity"] == "total"], ["scenario", "method"], summary)


def summarise_parameters(replicates: pd.DataFrame) -> pd.DataFrame:
    """How well each parameter is recovered, on its own scale. No interval counts as a miss."""

    def summary(rows: pd.DataFrame) -> dict[str, float]:
        return (
            {"replicates": len(rows), "truth": rows["truth"].iloc[0]}
            | _mean("mean", rows["estimate"])
            | _median("median", rows["estimate"])
            | _rmse(rows["estimate"] - rows["truth"])
            | _share("coverage", _covered(rows))
        )

    rows = replicates[replicates["quantity"] != "total"].rename(columns={"quantity": "parameter"})
    return _by(rows, ["scenario", "method", "parameter"], summary)


def doubts(summary: pd.DataFrame, level: float) -> list[Flag]:
    """What a reader of the summary must be told."""
    flags, count = [], int(summary["replicates"].min())
    if count < ENOUGH_REPLICATES:
        message = (
            f"{count} replicates are too few to judge a method: a coverage of {level:.0%} has a "
            f"Monte Carlo error of {100 * np.sqrt(level * (1 - level) / count):.0f} points. "
            f"Use at least {ENOUGH_REPLICATES}."
        )
        flags.append(Flag("few_replicates", message))
    for row in summary[summary["failed"] > 0].itertuples():
        message = (
            f"In scenario '{row.scenario}', '{row.method}' failed on {row.failed} of "
            f"{row.replicates} replicates. replicates.csv gives the reasons."
        )
        flags.append(Flag("failed_fits", message))
    return flags
