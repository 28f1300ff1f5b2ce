"""The units of a region, of which one response has measured some and another others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.field.locations import Locations
from krigeflow.field.times import Times
from krigeflow.support.arrays import Array
from krigeflow.survey.periods import RegionOverTime
from krigeflow.survey.zones import Region
from krigeflow.totals.margins.sample import amounts, efforts


def unit_keys(labels: pd.Index, places: Locations) -> pd.Index:
    """A number that finds each row in another table, made of its label, place and time."""
    rows = pd.DataFrame({"label": labels.to_flat_index().astype(str), "place": places.places})
    keys = pd.util.hash_pandas_object(rows.assign(time=places.time), index=False)
    repeats = keys.groupby(keys.to_numpy()).cumcount().to_numpy(dtype=np.uint64)
    return pd.Index(keys.to_numpy() + repeats)


def stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """One table after the other, under the name of the first. Its factors keep their order."""
    if second.empty:
        return first
    both = pd.concat([first, second]) if len(first) else second.copy()
    for name in first.select_dtypes("category"):
        levels = dict.fromkeys([*first[name].cat.categories, *both[name].dropna().unique()])
        both[name] = pd.Categorical(both[name], categories=list(levels))
    both.attrs = first.attrs
    return both


def region_like(
    other: Region,
    cells: pd.DataFrame,
    times: Times | None,
    counted: tuple[pd.DataFrame, Array] | None = None,
) -> Region:
    """A region with the zones, weights and times of the ``other``."""
    shared: dict[str, Any] = {"zones": other.zones, "weight": other.weight, "counted": counted}
    shared |= {"plot_zones": other.plot_zones, "plot_area": other.plot_area}
    if times is None:
        return Region(cells, **shared)
    listed: Sequence[Any] = other.keys["time"].iloc[other.wholes].tolist()
    return RegionOverTime(cells, times, **shared, listed=listed)


def region_of_response(
    region: Region, response: str, effort: str | None, times: Times | None
) -> Region:
    """From a region that counts all the plots, one response's: a plot without it is a cell."""
    plots = counted_units(region)[0]
    has = plots[response].notna().to_numpy() if len(plots) else np.empty(0, dtype=bool)
    lacking = times.spread(plots[~has]) if times and not has.all() else plots[~has]
    counted = None
    if has.any():
        counted = plots[has], amounts(plots[has], response) / efforts(plots[has], effort)
    return region_like(region, stacked(region.cells, lacking), times, counted)


def counted_units(region: Region) -> tuple[pd.DataFrame, Array]:
    """The measured units that add to the region's totals, and their amounts."""
    found = [part.counted for part in region.parts if part.counted is not None]
    if not found:
        return region.cells[:0], np.empty(0)
    return pd.concat(each[0] for each in found), np.concatenate([each[1] for each in found])


def row_keys(region: Region) -> pd.MultiIndex:
    """The time, as a number, and the zone of each of the region's totals."""
    return pd.MultiIndex.from_arrays([region.numbers[region.part_of], region.keys["zone"]])


def smallest_zones(region: Region, part: int) -> Array:
    """Those totals of one time that add up to its region's, which without zones is that alone."""
    rows = np.flatnonzero(region.part_of == part)
    return rows[1:] if len(rows) > 1 else rows
