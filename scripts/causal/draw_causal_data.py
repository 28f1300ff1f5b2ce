"""Draw the measurements of a causal study."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, sites = step.settings(CausalStudy), io.Dataset.load(step.input.sites)
    labels = causal.Labels(study.labels, study.degrees)
    style.save(causal.data(sites.table, study.measured, sites.coordinates, labels), step.output)


if __name__ == "__main__":
    run(main)
