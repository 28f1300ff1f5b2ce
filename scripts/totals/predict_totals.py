"""Make the tables: from the batches of every response's model, or from the design alone."""

from dataclasses import replace
from functools import partial

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import design_tables, region_of
from krigeflow.studies.totals_files import read_tallies, write_totals
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots, cells = io.Dataset.load(step.input.plots), io.Dataset.load(step.input.cells)
    if study.from_design:
        seen = design_tables(study, plots, cells)
        write_totals(study.multiplier.totals(seen, study.level), step.output)
        return
    fit, each = krigeflow.load(step.input.fit), 2 * study.batches
    read = partial(read_tallies, draws=study.draws, level=study.kept_level or study.level)
    rng = stream(step.params.seed, "totals", "bootstrap")
    totals = fit.totals_in(
        region_of(study, fit.survey, cells, study.compare),
        study.parts,
        study.ratios,
        draws=study.draws,
        level=study.level,
        rng=rng,
        tallies={
            name: read(step.input.batches[k * each : (k + 1) * each])
            for k, name in enumerate(fit.fits)
        },
        flags=(*plots.flags, *cells.flags),
    )
    totals = study.multiplier.totals(totals, study.level, rng)
    # The counted plots that lack a response follow its cells.
    places = totals.cells.groupby("response", sort=False).cumcount().to_numpy()
    totals = replace(totals, cells=totals.cells[places < len(cells.table)])
    write_totals(totals if len(study.response) > 1 else totals.of(study.response[0]), step.output)


if __name__ == "__main__":
    run(main)
