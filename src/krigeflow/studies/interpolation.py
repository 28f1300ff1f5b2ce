"""Give the targets a column that only the sites have, and say how well it is predicted."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krigeflow.geometry import Coordinates
from krigeflow.io.dataset import Dataset
from krigeflow.io.findings import Findings
from krigeflow.io.tables import Sheet
from krigeflow.kriging import KrigingModel
from krigeflow.studies import preparation
from krigeflow.support import columns
from krigeflow.support.arrays import Array

# Below this share of a covariate's variance, or of its labels, the cells' values say little.
_POOR = 0.5


def add_interpolated(
    sheet: Sheet,
    names: Sequence[str],
    sites: Dataset,
    labels: Collection[str],
    findings: Findings,
    *,
    for_totals: bool,
) -> None:
    """Krige each quantity. A factor, and any column in ``labels``, is the nearest site's.

    Kriging draws values towards their mean, so too many cells would have a species' favourite
    depth. ``for_totals``, they keep the kriged order but take the nearest sites' distribution.
    """
    at, placed = sites.coordinates, sheet.table[sites.coordinates.names].notna().all(axis=1)
    places = sheet.table.loc[placed, at.names]
    for name in names:
        known = columns.respelt(sites.table, [name])
        columns.require(known, [name])
        known = known[[*at.names, name]].dropna()
        preparation.check_values(known, [name], known.attrs.get("numbers", ()), findings)
        if name in sheet.table:
            preparation.set_aside(sheet, name, findings)
        values, score, how = _nearest(known, name, places, at)
        if name not in labels and known[name].dtype.kind in "iuf":
            nearest, (values, score, how) = values, _kriged(known, name, places, at)
            if for_totals:
                values = np.interp(values, np.sort(values), np.sort(nearest))
        sheet.table[name] = pd.Series(values, places.index)
        message = f"{columns.source(sheet.table)}: '{name}' {how}"
        if score < _POOR:
            remedy = "The cells' values are taken as known, so a map of it would be safer."
            findings.flag("poor_interpolation", f"{message} {remedy}")
        else:
            findings.notes.append(message)


def _kriged(
    known: pd.DataFrame, name: str, places: pd.DataFrame, at: Coordinates
) -> tuple[Array, float, str]:
    """Ordinary kriging, held within the sites' range so that log(depth) stays a number."""
    fit = KrigingModel(response=name, coordinates=at, plug_in=True).fit(known)
    # The study's own checks tell of far targets.
    with warnings.catch_warnings(action="ignore"):
        values = fit.predict(places)["mean"].clip(known[name].min(), known[name].max())
    left_out = fit.cross_validate()
    error = np.mean((left_out["observed"] - left_out["mean"]) ** 2)
    score = 1 - error / left_out["observed"].var(ddof=0)
    how = (
        f"was kriged from {len(known):,} sites. Where a site is left out, that explains "
        f"{max(score, 0):.0%} of the variance, with an RMSE of {np.sqrt(error):.3g}."
    )
    return values.to_numpy(), score, how


def _nearest(
    known: pd.DataFrame, name: str, places: pd.DataFrame, at: Coordinates
) -> tuple[Array, float, str]:
    known = known.drop_duplicates(at.names)
    points, values = at.points(known), known[name].to_numpy()
    tree = KDTree(points)
    neighbour = tree.query(points, k=2)[1][:, 1] % len(points)
    score = float(np.mean(values == values[neighbour]))
    how = f"is that of the nearest site. Where a site is left out, that is right for {score:.0%}."
    return values[tree.query(at.points(places, around=known))[1]], score, how
