"""From the files of a study's several responses to the library's objects, and back."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.geometry import Coordinates
from krigeflow.saving.fitted import load
from krigeflow.studies.totals import region_of
from krigeflow.survey.relations import OWN_KEYS, Edges, Parts
from krigeflow.totals.copula import CopulaModel
from krigeflow.totals.joint.response import CELL_COLUMNS, Response
from krigeflow.totals.joint.totals import JointTotals
from krigeflow.totals.predicting.estimator import Outcome
from krigeflow.totals.predicting.tally import Tally
from krigeflow.totals.results import Results


def joint_model(members: Sequence[TotalsStudy], graph: Edges, at: Coordinates) -> CopulaModel:
    """The model of all the responses, from the studies that they were split into."""
    models = [each.model(at) for each in members]
    own = {model.response: {key: getattr(model, key) for key in OWN_KEYS} for model in models}
    return replace(models[0], response=list(own), graph=graph, by_response=own)


def load_fit(path: str, response: str) -> Results:
    """A response's fit, from its own file or from that of its graph."""
    fit = load(path)
    return fit if isinstance(fit, Results) else fit[response]


def read_tallies(
    totals: Iterable[str], cells: Iterable[str], *, draws: int, level: float
) -> Iterator[Tally]:
    """Each batch's, from its two files."""
    for paths in zip(totals, cells, strict=True):
        yield Tally.from_tables(*map(pd.read_parquet, paths), draws=draws, level=level)


def response_of(
    study: TotalsStudy,
    plots: io.Dataset,
    cells: io.Dataset,
    fit: Results | None,
    tallies: Iterable[Tally] | None,
) -> Response:
    """One response with its region, and the flags of its data and its fit."""
    region = region_of(study, plots, cells)
    flags = dict.fromkeys([*plots.flags, *cells.flags, *(fit.flags_in(region) if fit else ())])
    model = fit.model if fit else study.model(plots.coordinates)
    return Response(model, plots.table, region, fit, tuple(flags), tallies)


def write_shared(totals: JointTotals, parts: Parts, cells: str, draws: str) -> None:
    """The cells of the wholes and their parts, and the joint draws of all the totals."""
    added = {*parts, *(part for own in parts.values() for part in own)}
    io.write_parquet(totals.cells[totals.cells["response"].isin(added)], cells)
    io.write_parquet(totals.draws.set_axis(map(": ".join, totals.draws.columns), axis=1), draws)


def shared_outcome(own: Outcome, response: str, totals: str, cells: str, draws: str) -> Outcome:
    """A whole's or a part's outcome, from the table of all totals and from those two files."""
    zones, predicted = io.read_result(totals), pd.read_parquet(cells)
    rows = (zones["response"] == response).to_numpy()
    return own._replace(
        cells=predicted.loc[predicted["response"] == response, CELL_COLUMNS].reset_index(drop=True),
        expected=zones["estimate"].to_numpy()[rows],
        drawn=pd.read_parquet(draws).to_numpy()[:, rows],
    )
