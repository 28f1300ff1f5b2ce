"""Cross-validate the fit, and compare it with the residuals' variogram."""

import pandas as pd

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.gaussian.validation import scores
from krigeflow.kriging import diagnostics
from krigeflow.problems import flag_codes
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    sites = io.Dataset.load(step.input.sites).table
    validation = fit.cross_validate(
        folds=study.folds, rng=stream(step.params.seed, "kriging", "folds")
    )
    variogram = fit.variogram(**study.variogram.model_dump())
    located = sites[[*fit.model.coordinates.names, *filter(None, [fit.model.time])]]
    tables = {
        "validation": io.join_predictions(located.assign(row=sites.index), validation),
        "scores": pd.DataFrame([scores(validation, level=study.level)]),
        "variogram": variogram,
        "models": diagnostics.variogram_models(fit, variogram),
    }
    flags = flag_codes([*fit.flags, *diagnostics.validation_doubts(validation)])
    for name, table in tables.items():
        both = (flags + ";" + table["flags"]).str.strip(";") if "flags" in table else flags
        io.write_csv(table.assign(flags=both), step.output[name])


if __name__ == "__main__":
    run(main)
