"""Map the first few conditional simulations."""

import pandas as pd

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.figures.kriging.results import SIMULATIONS_SHOWN
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, targets = step.settings(KrigingStudy), io.Dataset.load(step.input.targets).table
    names = [f"draw_{k + 1}" for k in range(min(study.draws, SIMULATIONS_SHOWN))]
    draws = pd.read_parquet(step.input.simulations, columns=names).to_numpy()
    labels = kriging.Labels(study.unit, study.degrees)
    style.save(kriging.simulations(load(step.input.fit), targets, draws, labels), step.output)


if __name__ == "__main__":
    run(main)
