"""Predict at the targets."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.problems import flag_codes
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    targets = io.Dataset.load(step.input.targets)
    predicted = fit.predict(targets.table, quantity=study.quantity, level=study.level)
    io.write_parquet(predicted, step.output.predicted)
    flagged = predicted.assign(flags=flag_codes([*fit.flags, *targets.flags]))
    io.write_csv(io.join_predictions(targets.table, flagged), step.output.predictions)


if __name__ == "__main__":
    run(main)
