"""Legends that take as few rows as their room allows. Lengths are in points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.legend import Legend

from krigeflow.figures.text import Lettering, width_of, wrap

# In font sizes. An entry takes its label's width, and these three.
_ENTRY = {"handlelength": 2.3, "handletextpad": 0.5, "columnspacing": 1.2}


@dataclass(frozen=True)
class Key:
    """The entries of a legend. Matplotlib cannot change the columns of one that is built."""

    handles: list[Any]
    labels: list[str]
    title: str

    def build(self, owner: Any, room: float, lettering: Lettering) -> Legend:
        """Add the legend to an Axes or a figure, to hang from the middle of its top."""
        em, gap = lettering.size, _ENTRY["columnspacing"] * lettering.size
        beside = sum(_ENTRY.values()) * em
        labels = [
            wrap(lettering.reword(label), room - beside + gap, em, strict=True)
            for label in self.labels
        ]
        widths = np.array([width_of(label, em) + beside for label in labels])
        fitting = (
            across
            for across in (-(-len(labels) // down) for down in range(1, len(labels)))
            if sum(map(max, np.array_split(widths, across))) - gap <= room
        )
        return owner.legend(
            self.handles,
            labels,
            title=wrap(lettering.reword(self.title), room, em, strict=True),
            ncols=next(fitting, 1),
            loc="upper center",
            borderpad=0,
            borderaxespad=0,
            labelspacing=0.3,
            **_ENTRY,
        )
