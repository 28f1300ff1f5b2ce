"""Tabulate the causal models' criteria, cross-validation, parameters and meshes."""

from krigeflow import io, load
from krigeflow.causal import compare
from krigeflow.causal.comparison import by_model
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fits = dict(zip(study.model_names, map(load, step.input.fits), strict=True))
    io.write_csv(compare(fits), step.output.comparison)
    tables = {
        "parameters": lambda fit: fit.parameters(level=study.level),
        "resolution": lambda fit: fit.resolution(),
        "validation": lambda fit: fit.cross_validate().reset_index(names="row"),
    }
    for output, table in tables.items():
        io.write_csv(
            by_model({name: table(fit) for name, fit in fits.items()}), step.output[output]
        )


if __name__ == "__main__":
    run(main)
