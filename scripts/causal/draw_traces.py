"""Draw the chains."""

from krigeflow import io, load
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fit = load(step.input.fits[study.shown(io.read_result(step.input.comparison))])
    style.save(causal.traces(fit, causal.Labels(study.labels, study.degrees)), step.output)


if __name__ == "__main__":
    run(main)
