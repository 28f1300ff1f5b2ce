"""Krige the mean and the total of the region and of each zone."""

from pathlib import Path

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.gaussian import blocks_of
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    data = {Path(path).stem: io.Dataset.load(path) for path in step.input.data}
    rng = stream(step.params.seed, "kriging", step.wildcards.study, "blocks")
    table = blocks_of(
        load(step.input.fit), step.settings(KrigingStudy), step.params.roles, data, rng
    )
    io.write_csv(table, step.output.blocks)


if __name__ == "__main__":
    run(main)
