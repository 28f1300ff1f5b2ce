"""Draw the cells of the integrals."""

from krigeflow import io, load
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fit = load(step.input.fits[study.shown(io.read_result(step.input.comparison), spreading=True)])
    labels = causal.Labels(study.labels, study.degrees)
    style.save(causal.mesh(fit, labels, study.landmarks), step.output)


if __name__ == "__main__":
    run(main)
