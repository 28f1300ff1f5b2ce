"""Work out the next survey's expected error, and choose its plots."""

from dataclasses import replace

import numpy as np
import pandas as pd

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.report import plan_wording
from krigeflow.runner.step import Step, run
from krigeflow.studies import planning
from krigeflow.studies.totals import region_of
from krigeflow.support.streams import stream
from krigeflow.survey.settings import DESIGN_WEIGHT


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    assert study.plan is not None
    fit, cells = krigeflow.load(step.input.fit), io.Dataset.load(step.input.cells)
    units = planning.units(study, region_of(study, fit.survey, cells), cells)
    rng = stream(step.params.seed, "plan", step.wildcards.study)
    planner = fit.planner(units.table, rng=rng, **planning.demands(study))
    size, precision = planner.decide(study.plan.plots, study.plan.cv)
    io.write_csv(precision, step.output.precision)

    rows, weights = planner.frame.draw(size, rng)
    chances = planner.frame.chances(size)
    cells = planner.cells.drop(columns=list(filter(None, [study.time])))
    chosen = replace(units, table=cells.iloc[rows])
    added = pd.DataFrame({"chance": chances[rows], DESIGN_WEIGHT: weights})
    chosen = replace(chosen, table=io.join_predictions(chosen.table, added))
    io.write_csv(chosen.table, step.output.plots)
    chosen.save(step.output.chosen)
    every = cells[units.coordinates.names].assign(
        chance=chances, chosen=np.isin(np.arange(len(cells)), rows)
    )
    replace(units, table=every).save(step.output.chances)

    found = precision, size, study.plan.cv
    step.summarise(
        headline=[*plan_wording.headline(*found), plan_wording.NEXT_YEAR],
        warnings=[*planner.flags, *plan_wording.doubts(*found)],
        notes=[plan_wording.ASSUMED],
    )


if __name__ == "__main__":
    run(main)
