"""Three groundfish surveys beside sdmTMB: held-out scores, totals by year, and cod's centre."""

from collections.abc import Iterator
from pathlib import Path

import harness
import numpy as np
import pandas as pd

from krigeflow import Coordinates, CopulaModel, io
from krigeflow.support.streams import stream
from krigeflow.totals.checks.validation import predict_held_out

REFERENCE = Path(__file__).parent / "sdmtmb"
TERMS = "poly(log(depth), 2)"
DRAWS = 1000
# The hauls, their grid, a cell's weight, the response and the effort.
SURVEYS = {
    "cod": ("pacific_cod", "queen_charlotte_grid", 4, "density", None),
    "dogfish": ("dogfish", "vancouver_island_grid", 4, "catch_weight", "area_swept"),
    "yelloweye": ("yelloweye", "longline_grid", 1, "catch_count", "hook_count"),
}


def held_out_crps(name: str, model: CopulaModel, hauls: pd.DataFrame) -> dict[str, object]:
    """Ours and sdmTMB's on the same folds, and the standard error of their difference."""
    theirs = pd.read_csv(REFERENCE / "held_out.csv").set_index(["survey", "row"]).loc[name]
    ours, folds = np.empty(len(hauls)), theirs["fold"].sort_index().to_numpy()
    for fold in np.unique(folds):
        parts = hauls[folds != fold], hauls[folds == fold]
        scores = predict_held_out(model, *parts, DRAWS, stream(1, name, int(fold)))[1]
        ours[folds == fold] = scores["crps"]
    gaps = ours - theirs["crps"].sort_index()
    return {"crps": ours.mean(), "sdmtmb_crps": theirs["crps"].mean(), "gap_se": gaps.sem()}


def beside_sdmtmb(name: str, zones: pd.DataFrame) -> pd.DataFrame:
    """Each year's total, and whether it lies inside one of sdmTMB's intervals."""
    theirs = pd.read_csv(REFERENCE / "index.csv").set_index(["survey", "year"]).loc[name]
    table = zones.set_index("time")[["estimate", "lower", "upper", "design_estimate"]]
    ours = table["estimate"].loc[theirs.index].to_numpy()
    inside = (theirs["lower"] <= ours) & (ours <= theirs["upper"])
    return (
        table.assign(
            sdmtmb_lowest=theirs["lower"].groupby("year").min(),
            sdmtmb_highest=theirs["upper"].groupby("year").max(),
            inside=inside.groupby("year").any(),
        )
        .reset_index()
        .assign(survey=name)
    )


def centres(hauls: pd.DataFrame, ours: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Cod's centre on each axis. ``hauls_sd`` between years means nothing up to ``hauls_se``."""
    theirs, years = pd.read_csv(REFERENCE / "cod_centre.csv"), hauls["year"]
    shares = hauls["density"] / hauls["density"].groupby(years).transform("sum")
    for axis in "xy":
        places = hauls[axis.upper()]
        own = (shares * places).groupby(years).sum()
        variances = ((shares * (places - years.map(own))) ** 2).groupby(years).sum()
        yield {
            "axis": axis,
            "correlation": theirs[axis].corr(ours[f"centre_{axis}"]),
            "hauls_correlation": np.corrcoef(theirs[axis], own)[0, 1],
            "sd": ours[f"centre_{axis}"].std(),
            "sdmtmb_sd": theirs[axis].std(),
            "hauls_sd": own.std(),
            "hauls_se": np.sqrt(variances.mean()),
        }


def main() -> None:
    rows, years = [], []
    for name, (survey, grid, weight, response, effort) in SURVEYS.items():
        hauls, cells = (io.read_table(f"download:{each}") for each in (survey, grid))
        model = CopulaModel(
            response=response,
            coordinates=Coordinates("X", "Y"),
            zero=TERMS,
            positive=TERMS,
            effort=effort,
            time="year",
        )
        fit = model.fit(hauls)
        totals = fit.predict_totals(cells, weight=weight, draws=DRAWS, rng=stream(1, name))
        years.append(beside_sdmtmb(name, totals.zones))
        rows.append({"survey": name, "margin": fit.margins.margins.family.name})
        rows[-1] |= held_out_crps(name, model, hauls)
        if name == "cod":
            harness.write("groundfish_centre", centres(hauls, totals.distribution))
    harness.write("groundfish", rows)
    harness.write("groundfish_totals", pd.concat(years).to_dict("records"))


if __name__ == "__main__":
    main()
