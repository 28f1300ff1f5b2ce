"""Cokrige the mean and the total of the region and of each zone, under every causal model."""

from pathlib import Path

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.gaussian.comparison import by_model
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fits
from krigeflow.studies.gaussian import blocks_of
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, roles = step.settings(CausalStudy), step.params.roles
    data = {Path(path).stem: io.Dataset.load(path) for path in step.input.data}
    tables = {
        name: blocks_of(
            fit,
            study,
            roles,
            data,
            stream(step.params.seed, "causal", "blocks", name),
            study.predicted,
        )
        for name, fit in load_fits(study, step.input.fits).items()
    }
    io.write_csv(by_model(tables), step.output.blocks)


if __name__ == "__main__":
    run(main)
