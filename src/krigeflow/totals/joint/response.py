"""One response on its way to a table of totals, with a model or without."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from krigeflow.field.times import Times
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array
from krigeflow.survey.design import samplings
from krigeflow.survey.direct import DesignEstimator
from krigeflow.survey.periods import periods
from krigeflow.survey.table import with_precision
from krigeflow.survey.zones import WHOLE_REGION, Region
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import amounts, efforts
from krigeflow.totals.predicting import series
from krigeflow.totals.predicting.estimator import Estimator, Outcome
from krigeflow.totals.predicting.tally import Tally
from krigeflow.totals.predicting.zone_table import Totals, summarise
from krigeflow.totals.results import Results
from krigeflow.totals.without_model import too_rare


@dataclass(frozen=True)
class Share:
    """For each time: a response's ``estimate`` for each unit of something, and its ``draws``."""

    estimate: Array
    draws: Array
    residuals: list[pd.Series]


@dataclass(frozen=True)
class Response:
    """``plots`` are those that have it. It has no ``fit`` if it is too rare for one.

    ``tallies`` are its draws, where they have been made already.
    """

    model: Settings
    plots: pd.DataFrame
    region: Region
    fit: Results | None
    flags: tuple[Flag, ...] = ()
    tallies: Iterable[Tally] | None = None

    @cached_property
    def estimator(self) -> Estimator:
        """That of a response with a fit."""
        assert self.fit is not None
        return self.fit.prediction(self.region)

    @cached_property
    def times(self) -> Times | None:
        """The times of its plots."""
        return Times(self.plots, self.model.time) if self.model.time else None

    def outcome(self, draws: int, level: float, rng: np.random.Generator) -> Outcome:
        """What its model gives by itself."""
        at = self.estimator
        tallies = self.tallies or [at.tally(at.groups(draws, rng), draws=draws, level=level)]
        return at.outcome(tallies, level=level)

    def share(self, whole: "Response | None", draws: int, rng: np.random.Generator) -> Share:
        """The plots' own share of a ``whole``, or else their amount for each unit of effort.

        A draw weighs each plot by an exponential number. Half of the draws have one more plot,
        like the largest or, where all are zero, like the whole's mean positive one.
        """
        plots = (
            self.plots if whole is None else self.plots[self.plots.index.isin(whole.plots.index)]
        )
        effort = efforts(plots, self.model.effort)
        y, base = amounts(plots, self.model.response) / effort, np.ones(len(plots))
        if whole is not None:
            base = amounts(whole.plots.loc[plots.index], whole.model.response) / effort
        rows, found = periods(self.region, self.times, plots), []
        designs = samplings(self.model.design or {}, plots, self.region, rows)
        for own, sampling in zip(rows, designs, strict=True):
            # A time without a survey has the share of all the plots.
            used = own if sampling else np.arange(len(plots))
            weights = sampling.weights if sampling else np.ones(len(plots))
            parts, of = weights * y[used], weights * base[used]
            total, positive = max(float(of.sum()), 1e-300), parts[parts > 0]
            like = parts.max() or (
                0.0 if whole is None else total / max(int(np.count_nonzero(of)), 1)
            )
            drawn = rng.exponential(size=(draws, len(positive))) @ positive
            drawn += like * rng.exponential(size=draws) * rng.integers(2, size=draws)
            residuals = pd.Series(parts - of * parts.sum() / total, plots.index[used])[: len(own)]
            found.append((parts.sum() / total, drawn / total, residuals))
        estimate, columns, residuals_by_time = zip(*found, strict=True)
        return Share(np.array(estimate), np.column_stack(columns), list(residuals_by_time))

    def flat_outcome(self, share: Share) -> Outcome:
        """Every cell has the plots' mean."""
        region, means = self.region, np.empty(len(self.region.cells))
        for rows, mean in zip(region.rows, share.estimate, strict=True):
            means[rows] = mean
        drawn = share.draws[:, region.part_of] * region.weights.sum(axis=1) + region.known
        cells = pd.DataFrame({"mean": means}).reindex(columns=CELL_COLUMNS)
        return Outcome(cells, region.add_up(means[:, None])[:, 0], drawn, drawn[:, :0])

    def tables(self, outcome: Outcome, level: float, *, is_part: bool) -> Totals:
        """A rare response that is no part has the design's table, no cells and no zones' draws."""
        if self.fit is not None:
            return self.estimator.tables(outcome, level=level, flags=self.flags)
        model, region, rare = self.model, self.region, too_rare(self.model, self.plots)
        assert rare is not None
        flags = (*self.flags, shared_out(rare) if is_part else rare)
        points = partial(model.coordinates.points, around=self.plots)
        design = DesignEstimator(
            self.plots, region, model.design or {}, model.effort, model.time, points
        )
        direct = design.totals([model.response], level=level, flags=flags)
        cells = outcome.cells.set_index(region.cells.index)
        if model.time is not None:
            cells.insert(0, "time", region.cells[model.time].array)
        if not is_part:
            known = np.where(region.keys["zone"] == WHOLE_REGION, outcome.drawn, np.nan)
            draws = pd.DataFrame(known, columns=region.names)
            return Totals(direct.zones, cells[:0], draws, direct.flags, direct.notes, direct.change)
        totals = summarise(
            outcome.drawn,
            region,
            cells,
            expected=outcome.expected,
            level=level,
            flags=flags,
            flags_of_part=lambda *_: (),
        )
        beside = direct.zones[["estimate", "lower", "upper", "se"]].add_prefix("design_")
        zones = totals.zones.join(beside).join(direct.zones[["plots", "positive_plots", "area"]])
        change = series.change(zones, outcome.drawn, level) if self.times else None
        return replace(totals, zones=with_precision(zones), change=change)


def shared_out(rare: Flag) -> Flag:
    """The flag of a response that is too rare to model, where it is a part."""
    return replace(
        rare,
        message=f"{rare.message.partition(' So ')[0]} So it has no model. It gets the plots' own "
        "share of its whole, which is the same in every cell and zone, and only a rough guide.",
    )


CELL_COLUMNS = ["mean", "se", "lower", "upper", "zero_probability"]
