"""Set the predictions of causal models against the simulated fields."""

from krigeflow import io, load
from krigeflow.causal.comparison import accuracy, by_model
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, truth = step.settings(CausalStudy), io.Dataset.load(step.input.sites).table
    fits = dict(zip(study.model_names, map(load, step.input.fits), strict=True))
    options = {"level": study.level, "draws": study.prediction_draws}
    scores = {name: accuracy(fit.predict(truth, **options), truth) for name, fit in fits.items()}
    io.write_csv(by_model(scores), step.output.accuracy)


if __name__ == "__main__":
    run(main)
