"""Draw conditional simulations of the variables at the targets, under the model that is shown."""

import pandas as pd

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import shown_fit
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, targets = step.settings(CausalStudy), io.Dataset.load(step.input.targets).table
    draws = shown_fit(study, step.input.fits, step.input.comparison).simulate(
        targets,
        draws=study.simulations,
        quantity=study.quantity,
        variables=study.predicted,
        rng=stream(step.params.seed, "causal", step.wildcards.study, "simulations"),
    )
    names = [f"draw_{k + 1}" for k in range(study.simulations)]
    tables = [
        pd.DataFrame({"variable": name, **dict(zip(names, own.T, strict=True))})
        for name, own in draws.items()
    ]
    io.write_parquet(
        pd.concat([io.join_predictions(targets, t) for t in tables], ignore_index=True),
        step.output.simulations,
    )


if __name__ == "__main__":
    run(main)
