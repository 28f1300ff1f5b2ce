"""Draw the joint correlation of the variables along a line."""

from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import shown_fit


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fit = shown_fit(study, step.input.fits, step.input.comparison)
    style.save(causal.covariance(fit, causal.Labels(study.labels, study.degrees)), step.output)


if __name__ == "__main__":
    run(main)
