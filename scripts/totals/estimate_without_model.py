"""Give a response that is too rare to model the design's own estimate."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import region_of
from krigeflow.support.atomic import atomic_path
from krigeflow.totals import without_model


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    model, totals = study.model(plots.coordinates), None
    flag = without_model.too_rare(model, plots.table)
    assert flag is not None
    if step.input.cells:
        region = region_of(study, plots, io.Dataset.load(step.input.cells))
        totals = without_model.design_totals(
            model, plots.table, region, level=study.level, flag=flag
        )
    io.write_csv(pd.DataFrame(columns=["zone"]) if totals is None else totals, step.output.totals)
    with atomic_path(step.output.verdict) as path:
        path.write_text(f"No check could be done.\n- {flag.message}\n", encoding="utf-8")
    step.summarise(
        headline=[without_model.describe(model, plots.table, totals, study.units.total)],
        warnings=[*plots.flags, flag],
        notes=plots.notes,
        checksums=plots.checksums,
    )


if __name__ == "__main__":
    run(main)
