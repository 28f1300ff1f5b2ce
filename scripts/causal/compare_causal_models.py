"""Tabulate the causal models' criteria, cross-validation, parameters and meshes."""

from functools import partial

from krigeflow import io
from krigeflow.causal import compare
from krigeflow.config.causal import CausalStudy
from krigeflow.gaussian.comparison import by_model
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fits
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fits = load_fits(study, step.input.fits)
    rng = partial(stream, step.params.seed, "causal", "folds")
    io.write_csv(compare(fits, folds=study.folds, rng=rng()), step.output.comparison)
    tables = {
        "parameters": lambda fit: fit.parameters(level=study.level),
        "resolution": lambda fit: fit.resolution(),
        "validation": lambda fit: fit.cross_validate(folds=study.folds, rng=rng()).reset_index(
            names="row"
        ),
    }
    for output, table in tables.items():
        io.write_csv(
            by_model({name: table(fit) for name, fit in fits.items()}), step.output[output]
        )


if __name__ == "__main__":
    run(main)
