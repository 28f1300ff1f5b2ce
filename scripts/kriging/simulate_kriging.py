"""Draw conditional simulations at the targets."""

import pandas as pd

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    targets = io.Dataset.load(step.input.targets).table
    rng = stream(step.params.seed, "kriging", step.wildcards.study, "simulate")
    draws = fit.simulate(targets, draws=study.draws, rng=rng, quantity=study.quantity)
    table = pd.DataFrame(draws, columns=[f"draw_{k + 1}" for k in range(study.draws)], copy=False)
    io.write_parquet(io.join_predictions(targets, table), step.output.simulations)


if __name__ == "__main__":
    run(main)
