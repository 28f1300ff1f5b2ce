"""A comparison of causal models, in sentences."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from krigeflow.causal.model import CausalFit
from krigeflow.problems import Flag

_CLOSE = 2.0
_CHAIN_WARNINGS = {"not_mixed": "have not mixed", "few_draws": "hold few effective draws"}


def chain_warning(*codes: object) -> str:
    """What entries of a ``flags`` column say against the chains; empty if nothing."""
    found = {code for entry in codes for code in str(entry).split(";")}
    return next((f"chains {text}" for code, text in _CHAIN_WARNINGS.items() if code in found), "")


def rounded(value: float) -> str:
    """Three significant digits, without an exponent for values up to a million."""
    return f"{float(f'{value:.3g}'):,g}"


def _doubt(*codes: object) -> str:
    return f" ({warning})" if (warning := chain_warning(*codes)) else ""


def ranking(comparison: pd.DataFrame) -> str:
    """The models in order of their criterion, and which of them it cannot tell apart."""
    criterion = "aic" if "aic" in comparison else "dic"
    table = comparison.sort_values(criterion, kind="stable")
    errors = table["dic_se"].to_numpy() if criterion == "dic" else np.zeros(len(table))
    entries = [
        f"{row['model']} {row[criterion]:.1f}"
        + (f" ± {error:.1f}" if error else "")
        + _doubt(row["flags"])
        for (_, row), error in zip(table.iterrows(), errors, strict=True)
    ]
    gaps = table[criterion].to_numpy() - table[criterion].min()
    close = list(table["model"][gaps < np.maximum(_CLOSE, 2 * np.hypot(errors, errors[0]))])
    tie = f" It does not separate {' and '.join(close)}." if len(close) > 1 else ""
    return f"{criterion.upper()}, best first: {', '.join(entries)}.{tie}"


def interactions(name: str, fit: CausalFit, level: float) -> Iterator[str]:
    """A sentence for each edge, with its parameters and their intervals."""
    table = fit.parameters(level=level)
    for (cause, effect), function in fit.model.edges.items():
        given = function.given(len(fit.model.coordinates.names))
        rows = table[(table["other"] == cause) & (table["variable"] == effect)]
        parts = [
            f"{row.parameter} {rounded(row.estimate)}"
            + (
                f" ({level:.0%}: {rounded(row.lower)} to {rounded(row.upper)})"
                if row.se > 0
                else ""
            )
            for row in rows[rows["parameter"].isin(list(given))].itertuples()
        ]
        model = name + _doubt(*table["flags"])
        yield f"In {model}, {cause} acts on {effect} with {', '.join(parts)}."


def accuracy(table: pd.DataFrame) -> Iterator[str]:
    """A sentence for each simulated variable that is not measured everywhere."""
    for variable, part in table[table["places"] == "unmeasured"].groupby("variable", sort=False):
        entries = [
            f"{row.model} {rounded(row.rmse)} (expected {rounded(row.expected_rmse)})"
            + _doubt(row.flags)
            for row in part.itertuples()
        ]
        yield f"RMSE of {variable} where it is not measured: {', '.join(entries)}."


def warnings(fits: Mapping[str, CausalFit], told: Collection[Flag] = ()) -> list[Flag]:
    """Each distinct flag once, with the models that it applies to, unless it was ``told``."""
    models: dict[Flag, list[str]] = {}
    for name, fit in fits.items():
        for flag in fit.flags:
            models.setdefault(flag, []).append(name)
    return [
        Flag(
            flag.code,
            f"{'All models' if len(names) == len(fits) > 1 else ', '.join(names)}: {flag.message}",
        )
        for flag, names in models.items()
        if flag not in told
    ]


def outside_mesh(fits: Mapping[str, CausalFit], targets: pd.DataFrame) -> list[Flag]:
    """A flag if targets lie where the integrals miss most of their cause."""
    meshes = (nodes for fit in fits.values() if (nodes := fit.likelihood.network.nodes))
    count = max((np.sum(~m.covers(m.region.locate(targets))) for m in meshes), default=0)
    message = (
        f"{count:,} of {len(targets):,} targets lie outside the mesh, where the standard errors "
        "of the effects are too small. Widen the mesh's 'margin'."
    )
    return [Flag("outside_mesh", message)] if count else []


def resolutions(fits: Mapping[str, CausalFit]) -> Iterator[str]:
    """A sentence for each model with a mesh, on what a finer one changes."""
    for name, fit in fits.items():
        for row in fit.resolution().itertuples():
            yield (
                f"In {name}, halving the mesh's spacing of {rounded(row.spacing)} changes the "
                f"log-likelihood by {row.log_likelihood_change:+.2f}, and the predictions at the "
                f"sites by up to {row.prediction_change:.2f} standard errors."
            )
