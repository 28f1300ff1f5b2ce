"""Draw the interaction functions."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fit


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    labels = causal.Labels(study.labels, study.degrees)
    shown = study.shown(io.read_result(step.input.comparison), spreading=True)
    curves = io.read_result(step.input.curves)
    curves = curves[curves["model"] == study.model_names[shown]]
    style.save(
        causal.interaction(
            curves, load_fit(study, step.input.fits[shown]), labels, study.landmarks
        ),
        step.output,
    )


if __name__ == "__main__":
    run(main)
