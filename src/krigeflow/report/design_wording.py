"""What a study without a model says: its answers, and a paragraph of methods with its formulas."""

from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.config.totals import TotalsStudy
from krigeflow.report.summary import Formula, Methods
from krigeflow.studies.design import DesignStudy
from krigeflow.support import prose
from krigeflow.support.spelling import label
from krigeflow.survey.design import efforts, stratum_labels
from krigeflow.survey.zones import WHOLE_REGION

MOST_ANSWERS = 6


def verdict(warnings: int) -> str:
    """The first line of verdict.txt."""
    basis = (
        "There is no model to check: the totals rest on the plots' having been chosen at random."
    )
    return f"Warning: read what is flagged below. {basis}" if warnings else basis


def answers(study: TotalsStudy, found: DesignStudy) -> list[str]:
    """The region's latest totals and ratios, or without cells the mean of a plot."""
    if found.totals is None:
        plots, (response,) = found.plots.table, study.response
        mean = plots[response].sum() / efforts(plots, study.effort).sum()
        return [f"The plots' own mean of {response} is {prose.number(mean)}."]
    totals, ratios = latest(found.totals.zones), latest(found.totals.ratios)
    said = [
        answer(_total_of(row["response"]), row, study.units.total, study.level)
        for row in totals[:MOST_ANSWERS]
    ]
    said += [answer(f"Ratio {row['ratio']}", row, "", study.level) for row in ratios[:MOST_ANSWERS]]
    return said + ["The tables have the others."] * (max(len(totals), len(ratios)) > MOST_ANSWERS)


def _total_of(response: str) -> str:
    return "Total" if response.casefold() == "total" else f"Total of {response}"


def latest(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The region's rows at the last time that has an estimate."""
    rows = table[table["zone"] == WHOLE_REGION]
    if "time" in rows and len(rows):
        known = rows[rows["estimate"].notna()]
        rows = rows[rows["time"] == (known if len(known) else rows)["time"].iloc[-1]]
    return rows.to_dict("records")


def answer(subject: str, row: dict[Any, Any], unit: str, level: float) -> str:
    """A row's estimate and interval, in a sentence."""
    subject += f" in {label(row['time'])}" if "time" in row else ""
    if np.isnan(row["estimate"]):
        return f"{subject}: the plots alone give none."
    if np.isnan(row["upper"]):
        stated = f"{prose.number(row['estimate'])} {unit}".strip()
        return f"{subject}: {stated}, with no upper end."
    stated = prose.interval(row["estimate"], row["lower"], row["upper"], unit=unit)
    error = f" The sampling error is {row['cv']:.2%}." if row["cv"] > 0 else ""
    return f"{subject}: {stated}, with a {100 * level:g}% interval.{error}"


def data_sentences(study: TotalsStudy, plots: pd.DataFrame) -> Iterator[str]:
    """What was measured, and how the plots were chosen. A model's paragraph starts so too."""
    times = f" at {plots[study.time].nunique():,} values of '{study.time}'" if study.time else ""
    design = study.design.model_dump(exclude_none=True) if study.design else {}
    chosen = "taken as a simple random sample of the region" if study.from_design else ""
    if "strata" in design:
        count = stratum_labels(design, plots).nunique()
        chosen = f"in {count:,} strata ('{design['strata']}')"
        if unit := design.get("within"):
            units = plots[unit].nunique()
            chosen = (
                f"in {count:,} post-strata ('{design['strata']}') within "
                f"{units:,} estimation unit{'s' * (units > 1)} ('{unit}')"
            )
    elif "weights" in design:
        chosen = f"chosen with unequal chances, whose inverses ('{design['weights']}') weight them"
    yield f"The data are {len(plots):,} plots{times}{', ' * bool(chosen)}{chosen}."
    if (records := study.records) is not None:
        what = " × ".join(f"'{name}'" for name in records.factors)
        what = f"Records of {what} were summed" if what else "Records were counted"
        by = f" and '{records.label}'" if records.label else ""
        yield f"{what} by plot{by}, and a plot without a record was a zero."


def software() -> str:
    """The paragraph's last sentence."""
    return f"The analysis was made with krigeflow {metadata.version('krigeflow')}."


def methods(study: TotalsStudy, found: DesignStudy) -> Methods | None:
    """The design's estimator, as these settings make it."""
    if found.totals is None:
        return None
    plots, design = found.plots.table, study.design
    for whole, own in () if study.from_design else study.parts.items():
        if study.response[0] in own:
            share = (
                f"'{study.response[0]}' was too rare to model. Its total is the modelled total of "
                f"'{whole}' times its share of that on the plots."
            )
            return Methods(text=" ".join([*data_sentences(study, plots), share, software()]))
    area = "each stratum's area" if design and design.strata else "the region's area"
    mean = "weighted mean (Hájek's estimator)" if design and design.weights else "mean"
    if study.effort:
        mean = f"ratio of summed amount to summed effort ('{study.effort}')"
    said = [
        *data_sentences(study, plots),
        f"Totals were estimated from the design alone, as {area} times its plots' {mean}.",
    ]
    if plots[study.response].isna().to_numpy().any():
        said.append("A plot without a response passed its weight to the others of its stratum.")
    if study.cells and study.cells.zones:
        said.append("A zone's total counts the plots outside it as zeros, so zones add up.")
    finite = "with" if study.count_plots else "without"
    sampling = "simple random sampling"
    if design and design.within:
        sampling = "post-stratification (Bechtold and Patterson 2005)"
    elif design:
        sampling = "stratified random sampling" if design.strata else "sampling with replacement"
    linearised = " by Taylor linearisation," * bool(study.effort or (design and design.weights))
    said.append(
        f"Variances are those of {sampling},{linearised} {finite} a finite-population correction."
    )
    if study.from_design and study.parts:
        said.append("Parts add up to their whole.")
    if study.from_design and study.ratios:
        said.append("The error of a ratio of totals is by linearisation, with their covariance.")
    if study.time:
        said.append("Each time was estimated on its own, as an independent sample.")
    said.append(
        f"The {100 * study.level:g}% intervals are Student's, with the number of plots less that "
        "of the strata as degrees of freedom, and are cut off at zero."
    )
    return Methods(text=" ".join([*said, software()]), formulas=tuple(formulas(study)))


def formulas(study: TotalsStudy) -> Iterator[Formula]:
    """Those of the design's estimate."""
    design = study.design
    weighted, within = bool(design and design.weights), bool(design and design.within)
    zones = (
        " For a zone, y is 0 on the plots outside it." if study.cells and study.cells.zones else ""
    )
    strata = "" if design and design.strata else " Here the region is the only stratum."
    mean = "ȳ_{h}"
    if study.effort or weighted:
        w, e = "w_{i} " * weighted, "e_{i}" * bool(study.effort)
        mean = f"r_{{h}},   r_{{h}} = Σ {w}y_{{i}} / Σ {w}{e}".strip()
        own = "y_{i} − r_{h} e_{i}" if study.effort else "y_{i} − r_{h}"
        symbols = [
            *["w is the design weight"] * weighted,
            *["e is the effort"] * bool(study.effort),
        ]
        strata += f" The sums are over its plots, and {' and '.join(symbols)}."
        spread = f"the variance of n_{{h}} {w}({own}) / Σ {w}{e}".strip()
    else:
        spread = "the variance of its plots' amounts y"
    yield Formula(
        formula=f"T = Σ_{{h}} A_{{h}} {mean}",
        meaning="The design's total. Stratum h has the area A_{h} and n_{h} plots."
        + strata
        + zones,
    )
    finite = " (1 − f_{h})" * study.count_plots
    spread = f"s_{{h}}² is {spread}" + ", and f_{h} the share that was measured" * study.count_plots
    if within:
        yield Formula(
            formula="var T = Σ_{u} (A_{u}² / n_{u}) Σ_{h} [W_{h} + (1 − W_{h}) / n_{u}]"
            f"{finite} s_{{h}}²",
            meaning="Estimation unit u has the area A_{u} and n_{u} plots. Its stratum h has the "
            f"share W_{{h}} of that area, and {spread}.",
        )
    else:
        yield Formula(
            formula=f"var T = Σ_{{h}} A_{{h}}²{finite} s_{{h}}² / n_{{h}}",
            meaning=f"In stratum h, {spread}.",
        )
    if study.from_design and study.ratios:
        yield Formula(
            formula="R = T / U,   var R = [var T + R² var U − 2 R cov(T, U)] / U²",
            meaning="A ratio. The covariance is as the variance, with the plots' own for s_{h}².",
        )
    yield Formula(
        formula="cv = se / T,   density = T / area",
        meaning="The relative standard error, which inventories call the sampling error.",
    )
