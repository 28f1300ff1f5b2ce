"""Put a kriging study's results into words."""

import pandas as pd

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.kriging.diagnostics import validation_doubts
from krigeflow.report import captions
from krigeflow.report.kriging_wording import Wording
from krigeflow.runner.step import Step, run
from krigeflow.survey.zones import COUNTED_TWICE


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    data = [io.Dataset.load(path) for path in step.input.data]
    words = Wording(fit, unit=study.unit, level=study.level, quantity=study.quantity)
    validation = io.read_result(step.input.validation).set_index("row")
    blocks = [io.read_result(path) for path in step.input.blocks]
    for table in ("parameters.csv", "variogram_models.csv"):
        captions.annotate(step.params.exhibits, table, captions.ranges(fit.model.coordinates))
    step.summarise(
        headline=[
            *map(words.blocks, blocks),
            *(line for path in step.input.places for line in words.places(io.read_result(path))),
            *(words.predictions(pd.read_parquet(path)) for path in step.input.predicted),
            words.covariance(),
        ],
        warnings=[
            *(flag for each in data for flag in each.flags),
            *fit.flags,
            *(COUNTED_TWICE for table in blocks if COUNTED_TWICE.code in table["flags"][0]),
            *validation_doubts(validation),
        ],
        notes=[
            fit.describe(),
            words.validation(io.read_result(step.input.scores).iloc[0], study.folds),
            *(note for each in data for note in each.notes),
        ],
        checksums={name: digest for each in data for name, digest in each.checksums.items()},
    )


if __name__ == "__main__":
    run(main)
