"""The totals of several responses from joint draws, with their parts, ratios and covariance."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from krigeflow.field.times import Times
from krigeflow.problems import Flag, InputError, Note
from krigeflow.support.arrays import Array
from krigeflow.survey.joint_tables import log_covariance, with_rest
from krigeflow.survey.relations import Parts, Ratios, checked_parts
from krigeflow.survey.scores import interval_ends
from krigeflow.survey.zones import WHOLE_REGION
from krigeflow.totals.copula import CopulaModel
from krigeflow.totals.joint.coupling import coupled
from krigeflow.totals.joint.parts import Units, share_out
from krigeflow.totals.joint.response import Response, Share
from krigeflow.totals.joint.units import region_like
from krigeflow.totals.margins.sample import efforts
from krigeflow.totals.predicting.estimator import Outcome
from krigeflow.totals.predicting.zone_table import Totals
from krigeflow.totals.without_model import too_rare

F = TypeVar("F", bound=Flag)

_EMPTY = Note(
    "empty_denominator",
    "In some zones a ratio's denominator is zero in some draws. Its interval is that of the other "
    "draws, and with no estimate of the denominator there is no ratio. Merge such a zone.",
)


@dataclass(frozen=True)
class JointTotals(Totals):
    """The tables of one response, one after another and with a column ``response``.

    Attributes:
        draws: Joint draws of the totals. ``draws[response]`` has a column for each zone.
        ratios: ``ratio``, ``zone``, any ``time``, ``estimate``, ``se``, ``lower``, ``upper``,
            ``flags`` and ``cv``.
        covariance: That of the region's log totals, for each pair of responses and times.
    """

    ratios: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariance: pd.DataFrame = field(default_factory=pd.DataFrame)


def of_response(name: str, flags: Iterable[F]) -> Iterator[F]:
    """The flags, with messages that say which response they are about."""
    return (replace(flag, message=f"{name}: {flag.message}") for flag in flags)


def with_rests(
    responses: Mapping[str, Response], parts: Parts
) -> tuple[dict[str, Response], dict[str, list[str]]]:
    """The responses and the parts, with the rest of each whole that its parts fall short of."""
    found, completed = dict(responses), dict[str, list[str]]()
    for name, own in parts.items():
        whole = responses[name]
        if not whole.model.calibrated:
            raise InputError(
                "'parts' need the calibrated estimator: the plain one's medians do not add up."
            )
        plots = whole.plots.assign(**{part: responses[part].plots[part] for part in own})
        plots, more = with_rest(plots, {name: own})
        completed |= more
        for rest in more[name][len(own) :]:
            found[rest] = _rest(whole, plots.dropna(subset=rest), rest)
    return found, completed


def _rest(whole: Response, plots: pd.DataFrame, name: str) -> Response:
    """It has the whole's formulas, but no count's margin where it is no count."""
    model = replace(whole.model, response=name)
    assert isinstance(model, CopulaModel)
    times = Times(plots, model.time) if model.time else None
    units, counted = Units(whole).table, None
    known = (np.arange(len(units)) >= len(whole.region.cells)) & units.index.isin(plots.index)
    if known.any():
        own = plots.loc[units.index[known]]
        counted = units[known], own[name].to_numpy() / efforts(own, model.effort)
    region = region_like(whole.region, units[~known], times, counted)
    if too_rare(model, plots):
        return Response(model, plots, region, None)
    fit = model.fit(plots, margins=model.margin_model.fit(plots, compare=False))
    return Response(model, plots, region, fit, fit.flags_in(region))


def joint_outcomes(
    responses: Mapping[str, Response],
    parts: Parts,
    *,
    draws: int,
    level: float,
    rng: np.random.Generator,
) -> tuple[dict[str, Outcome], dict[str, Outcome]]:
    """Each response's outcome by itself, and then with joint draws in which the parts add up.

    Every response is drawn from the same state of ``rng``, as it would be alone.
    """
    whole_of = {part: whole for whole, own in parts.items() for part in own}
    alone = {n: r.outcome(draws, level, deepcopy(rng)) for n, r in responses.items() if r.fit}
    residuals = {
        name: list(
            map(responses[name].estimator.residuals, range(len(responses[name].region.parts)))
        )
        for name in alone
    }
    rng = np.random.default_rng(rng.integers(2**63, size=2))
    shares: dict[str, Share] = {}
    for name, response in responses.items():
        if name in whole_of and not response.fit:
            shares[name] = response.share(responses[whole_of[name]], draws, rng)
        elif not response.fit:
            share = response.share(None, draws, rng)
            alone[name], residuals[name] = response.flat_outcome(share), share.residuals
    regions, drawn = [responses[name].region for name in alone], [o.drawn for o in alone.values()]
    pairs = zip(alone.items(), coupled(regions, drawn, list(residuals.values()), rng), strict=True)
    joint = {name: outcome._replace(drawn=together) for (name, outcome), together in pairs}
    for whole, own in parts.items():
        given = [(responses[part], shares[part] if part in shares else joint[part]) for part in own]
        joint |= zip([whole, *own], share_out(responses[whole], joint[whole], given), strict=True)
    return alone, joint


def joint_totals(
    responses: Mapping[str, Response],
    *,
    parts: Parts,
    ratios: Ratios,
    draws: int,
    level: float,
    rng: np.random.Generator,
) -> JointTotals:
    """A response that is neither a whole nor a part has the very table that it has by itself."""
    given, parts = len(responses), checked_parts(list(responses), parts)
    responses, parts = with_rests(responses, parts)
    alone, joint = joint_outcomes(responses, parts, draws=draws, level=level, rng=rng)
    every_part, own = {part for each in parts.values() for part in each}, {}
    for name, response in responses.items():
        outcome = joint[name] if name in every_part or name in parts else alone[name]
        totals = response.tables(outcome, level, is_part=name in every_part)
        together = pd.DataFrame(joint[name].drawn, columns=response.region.names)
        own[name] = replace(totals, draws=together.where(totals.draws.notna()))

    def stacked(table: str) -> pd.DataFrame | None:
        found = {name: getattr(totals, table) for name, totals in own.items()}
        tables = [each.assign(response=name) for name, each in found.items() if each is not None]
        tables = [each for each in tables if len(each)] or tables[:1]
        return pd.concat(tables, ignore_index=table != "cells") if tables else None

    zones, cells = stacked("zones"), stacked("cells")
    assert zones is not None and cells is not None
    drawn = pd.concat({name: totals.draws for name, totals in own.items()}, axis=1)
    quotients, wholes = _ratios(own, ratios, level), (zones["zone"] == WHOLE_REGION).to_numpy()
    notes = [note for name, totals in own.items() for note in of_response(name, totals.notes)]
    notes += [
        Note("rest", f"The parts fall short of their whole on the plots, so '{name}' is one more.")
        for name in list(responses)[given:]
    ]
    return JointTotals(
        zones,
        cells,
        drawn,
        tuple(flag for name, totals in own.items() for flag in of_response(name, totals.flags)),
        (*notes, *[_EMPTY] * any(_EMPTY.code in each for each in quotients["flags"])),
        stacked("change"),
        stacked("distribution"),
        quotients,
        log_covariance(zones[wholes], drawn.to_numpy()[:, wholes]),
    )


def _ratios(totals: Mapping[str, Totals], ratios: Ratios, level: float) -> pd.DataFrame:
    """A ratio has a row for each zone and time that both of its responses have."""
    keys = ["zone", *["time"] * ("time" in next(iter(totals.values())).zones)]
    rows = []
    for name, (first, second) in ratios.items():
        above, below = totals[first], totals[second]
        records = above.zones.to_dict("records"), below.zones.to_dict("records")
        numerators, denominators = above.draws.to_numpy().T, below.draws.to_numpy().T
        for j, k in enumerate(below.draws.columns.get_indexer(above.draws.columns)):
            if k < 0:
                continue
            top, bottom, known = records[0][j], records[1][k], denominators[k] != 0
            codes = f"{top['flags']};{bottom['flags']};{'' if known.all() else _EMPTY.code}"
            estimate = top["estimate"] / bottom["estimate"] if bottom["estimate"] > 0 else np.nan
            drawn = numerators[j, known] / denominators[k, known]
            flags = ";".join(dict.fromkeys(filter(None, codes.split(";"))))
            rows.append([name, *map(top.get, keys), *_summary(estimate, drawn, level), flags])
    names = ["ratio", *keys, "estimate", "se", "lower", "upper", "flags"]
    table = pd.DataFrame(rows, columns=names)
    return table.assign(cv=table["se"] / table["estimate"].where(table["estimate"] > 0))


def _summary(estimate: float, drawn: Array, level: float) -> tuple[float, ...]:
    if len(drawn) < 2 or np.isnan([estimate, drawn.sum()]).any() or not drawn.any():
        return estimate, np.nan, np.nan, np.nan
    lower, upper = interval_ends(drawn, level)
    return estimate, drawn.std(ddof=1), min(lower, estimate), max(upper, estimate)
