"""The outcome of a simulation, in sentences."""

import pandas as pd

_METHODS = {
    "default": "the copula model",
    "plain": "the copula model without its safeguards",
    "jittered": "the jittered lognormal bootstrap",
    "independent": "the model without dependence",
    "block_kriging": "Gaussian block kriging",
    "regression": "the regression estimator",
    "stratified": "the stratified mean",
    "sample_mean": "the sample mean",
    "naive": "the back-transform of kriged scores",
}


def describe(summary: pd.DataFrame, level: float) -> list[str]:
    """How the default method did, or else the one most like it, and how its best rival did."""
    methods = list(summary["method"].unique())
    method = next((name for name in _METHODS if name in methods), methods[0])
    ours, name = summary[summary["method"] == method].set_index("scenario"), _name(method)
    count = int(ours["replicates"].min())
    surveys = f"{count:,} simulated survey{'s' * (count != 1)} of " + (
        f"each of {len(ours)} populations" if len(ours) > 1 else "a known population"
    )
    if ours["rmse"].isna().all():
        return [f"In {surveys}, {name} never gave a total."]
    errors = summary.pivot(index="scenario", columns="method", values="rmse").drop(columns=method)
    errors = errors.dropna(axis="columns", how="all")
    beside = (
        f", and the sample mean by {_span(errors['sample_mean'])}"
        if "sample_mean" in errors
        else ""
    )
    sentences = [
        f"In {surveys}, {name} missed the true total by {_span(ours['rmse'])} "
        f"(root mean square){beside}.",
        f"Its bias was {_span(ours['bias'], '+')}{_coverage(ours['coverage'], level)}.",
    ]
    if len(ours) > 1:
        sentences[-1] += f" Its error was largest in the population '{ours['rmse'].idxmax()}'."
    if list(errors) not in ([], ["sample_mean"]):
        rival = errors.mean().idxmin()
        sentences.append(
            f"Of the other methods, {_name(rival)} did best, and missed by {_span(errors[rival])}."
        )
    return sentences


def _name(method: str) -> str:
    return _METHODS.get(method, f"the method '{method}'")


def _coverage(coverage: pd.Series, level: float) -> str:
    if coverage.isna().all():
        return ""
    return (
        f", and its {100 * level:g}% intervals held the truth in {_span(coverage)} of the surveys"
    )


def _span(fractions: pd.Series, sign: str = "") -> str:
    """The least and the largest as percentages, or the one if they read the same."""
    return " to ".join(
        dict.fromkeys(f"{end:{sign}.1%}" for end in (fractions.min(), fractions.max()))
    )
