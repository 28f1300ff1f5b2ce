"""A region at each of several times."""

import numpy as np
import pandas as pd
from scipy import sparse

from krigeflow.field.times import Times
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array
from krigeflow.survey.zones import Region


class RegionOverTime(Region):
    """The ``parts`` of each time one after another, so that nothing is added up across times.

    ``cells`` have a row for each time. Each part has its ``rows`` there, and a time in ``numbers``.
    """

    def __init__(
        self,
        cells: pd.DataFrame,
        times: Times,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        counted: tuple[pd.DataFrame, Array] | None = None,
    ) -> None:
        self.cells, self.zones, self.weight, self.counted = cells, zones, weight, counted
        (self.numbers, labels), of_cells = times.distinct(cells), times.of(cells)
        self.rows, self.parts = [np.flatnonzero(of_cells == t) for t in self.numbers], []
        for number, rows in zip(self.numbers, self.rows, strict=True):
            then = None
            if counted is not None and (now := times.of(counted[0]) == number).any():
                then = counted[0][now], counted[1][now]
            self.parts.append(Region(cells.iloc[rows], zones=zones, weight=weight, counted=then))
        self.keys = pd.concat(
            [part.keys.assign(time=label) for part, label in zip(self.parts, labels, strict=True)],
            ignore_index=True,
        )
        self.names = (self.keys["time"].astype(str) + ": " + self.keys["zone"]).tolist()
        self.part_of = np.repeat(np.arange(len(labels)), [len(part.names) for part in self.parts])
        weights = sparse.block_diag([part.weights for part in self.parts], format="csc")
        self.weights = sparse.csr_array(weights[:, np.argsort(np.concatenate(self.rows))])
        self.known = np.concatenate([part.known for part in self.parts])
        self.sizes = np.concatenate([part.sizes for part in self.parts])
        self.cell_weights = self.weights[self.wholes].sum(axis=0)

    @property
    def flags(self) -> tuple[Flag, ...]:
        """A flag if the times do not cover the same region."""
        sizes = self.sizes[self.wholes]
        if np.ptp(sizes) <= 0.01 * sizes.max():
            return ()
        message = (
            f"The region's size runs from {sizes.min():,.6g} to {sizes.max():,.6g} between the "
            "times, so a change in the total is partly one of area. Give each time the same cells."
        )
        return (Flag("region_changes", message),)


def periods(region: Region, times: Times | None, plots: pd.DataFrame) -> list[Array]:
    """For each of the region's parts, the rows of the plots of its time."""
    if times is None or not isinstance(region, RegionOverTime):
        return [np.arange(len(plots))]
    of_plots = times.of(plots)
    return [np.flatnonzero(of_plots == number) for number in region.numbers]
