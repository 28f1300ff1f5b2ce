"""Fit the margins, and compare their families."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.problems import flag_codes
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import margins_of


def main(step: Step) -> None:
    model, plots = margins_of(step.settings(TotalsStudy), io.Dataset.load(step.input.plots))
    margins = model.fit(plots)
    io.write_json(margins.to_dict(), step.output.margins)
    io.write_csv(margins.comparison, step.output.comparison)
    io.write_csv(margins.table.assign(flags=flag_codes(margins.flags)), step.output.coefficients)


if __name__ == "__main__":
    run(main)
