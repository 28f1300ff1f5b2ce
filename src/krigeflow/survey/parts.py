"""Parts of a whole on the plots: their rest, and how they add up under the design's estimator."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey.design import ratio
from krigeflow.survey.domains import Completed, Domains
from krigeflow.survey.relations import Parts

# A table's rounding may part a sum from its whole by this share of that, or of the mean whole.
_ROUNDING, _EXACT = 0.01, 1e-9


def with_rest(
    plots: pd.DataFrame, parts: Parts, *, rounded: bool
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The plots and the parts, with one more part ``rest_of_<whole>`` where they fall short.

    The rest is known on the plots that have the whole and all its parts. For a model it is
    ``rounded``: what a subtraction leaves of equal amounts is a zero, and no small amount.
    """
    completed = {}
    for whole, own in parts.items():
        total, *each = (columns.numbers(plots, name, gaps=True) for name in (whole, *own))
        slack = _ROUNDING * np.maximum(total, np.nanmean(total))
        listed = " + ".join(f"'{name}'" for name in own)
        reason = f"its parts {listed} add up to more. Check their units, and the list in 'parts'."
        columns.reject(plots, whole, np.nansum(each, axis=0) > total + slack, reason)
        rest, name = total - np.sum(each, axis=0), f"rest_of_{whole}"
        if np.isnan(rest).all():
            raise InputError(
                f"{columns.source(plots)}: no plot has '{whole}' and all of {listed}, so it cannot "
                "be told whether they add up. Use 'ratios' for their shares."
            )
        completed[whole] = list(own)
        if (rest > slack).any():
            if name in plots:
                raise InputError(
                    f"{columns.source(plots)}: {listed} fall short of '{whole}', and the rest "
                    f"would be called '{name}', like a column. List it as a part, or rename it."
                )
            least = (_ROUNDING if rounded else _EXACT) * total
            plots = plots.assign(**{name: np.where(rest <= least, 0.0, rest)})
            completed[whole].append(name)
    return plots, completed


def deduced(amounts: Mapping[str, Array], parts: Parts) -> dict[str, Array]:
    """The amounts, with a gap filled where it is the only one among a whole and its parts.

    Parts that miss their whole by rounding are scaled to it.
    """
    found = dict(amounts)
    for whole, own in reversed(list(parts.items())):
        summed = np.sum([found[name] for name in own], axis=0)
        found[whole] = np.where(np.isnan(found[whole]), summed, found[whole])
    for whole, own in parts.items():
        total, each = found[whole], np.array([found[name] for name in own])
        left, gaps = total - np.nansum(each, axis=0), np.isnan(each)
        left = np.where(left <= _EXACT * total, 0.0, left)
        each = np.where(gaps & (gaps.sum(axis=0) == 1), left, each)
        summed = each.sum(axis=0)
        shared = np.where(summed > 0, ratio(each, summed), 1 / len(own)) * total
        found |= zip(
            own, np.where(np.abs(summed - total) > _EXACT * total, shared, each), strict=True
        )
    return found


def adding_up(domains: Domains, amounts: Mapping[str, Array], parts: Parts) -> dict[str, Completed]:
    """Each response on every plot, so that the parts add up to their whole in every cell.

    A part without a gap in a stratum keeps its own total there, and so does such a whole. The
    other parts share what is left, in proportion to their own means.
    """
    found = {name: domains.complete(y) for name, y in amounts.items()}
    for whole, own in parts.items():
        measured = ~np.isnan([amounts[name] for name in (whole, *own)])
        if not (gaps := ~measured & measured.any(axis=0)).any() and whole not in _inner(parts):
            continue
        of_whole, *lacking = map(domains.in_stratum, gaps)
        kept = [np.where(lacks, 0.0, amounts[n]) for n, lacks in zip(own, lacking, strict=True)]
        left = domains.complete(np.maximum(amounts[whole] - np.sum(kept, axis=0), 0.0))
        none = Completed(np.zeros(len(domains.plots)), np.zeros((2, len(domains.plots))))
        pairs = list(zip(own, lacking, strict=True))
        rivals = reduce(Completed.__add__, (found[n].where(lacks, none) for n, lacks in pairs))
        count = np.maximum(np.sum(lacking, axis=0), 1)
        equally = Completed(left.mean / count, left.errors / count)
        for name, lacks in pairs:
            share = equally.where(rivals.mean == 0, found[name].scaled(left, rivals))
            found[name] = share.where(lacks, found[name])
        summed = reduce(Completed.__add__, (found[name] for name in own))
        if whole not in _inner(parts):
            found[whole] = summed.where(of_whole, found[whole])
            continue
        # A whole that is itself a part has its total already.
        apart = ~np.isclose(summed.mean, found[whole].mean, _EXACT, 0) & ~np.isnan(summed.mean)
        found |= {n: found[n].scaled(found[whole], summed).where(apart, found[n]) for n in own}
    return found


def _inner(parts: Parts) -> set[str]:
    return {part for own in parts.values() for part in own}
