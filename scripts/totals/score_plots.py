"""Transform the amounts to normal scores, and fit their variograms."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.field.kernels import make_kernel
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import margins_of
from krigeflow.support.streams import stream
from krigeflow.totals.checks.exploration import normal_scores, score_variograms


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    of_margins, measured = margins_of(study, plots)
    margins = of_margins.restore(measured, io.read_json(step.input.margins))
    rng = stream(step.params.seed, "totals", "jitter")
    scores = normal_scores(of_margins, measured, margins, rng)
    kernel = make_kernel(**study.dependence.kernel_arguments()) if study.dependence else None
    points = plots.coordinates.points(measured)[margins.margins.sample.rows]
    binned, fits = score_variograms(points, scores, kernel)
    io.write_parquet(scores, step.output.scores)
    io.write_csv(binned, step.output.binned)
    io.write_csv(fits, step.output.fits)


if __name__ == "__main__":
    run(main)
