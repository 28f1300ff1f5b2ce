"""Evaluate the interaction functions along the transect."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.gaussian.comparison import by_model
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fit
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    ends = dict(zip(["origin", "toward"], study.landmarks.values(), strict=False))
    curves = {
        name: load_fit(study, path).interaction(
            rng=stream(step.params.seed, "causal", "curves", name), **ends
        )
        for name, path in zip(study.model_names, step.input.fits, strict=True)
        if name in study.spreading
    }
    io.write_csv(by_model(curves), step.output.curves)


if __name__ == "__main__":
    run(main)
