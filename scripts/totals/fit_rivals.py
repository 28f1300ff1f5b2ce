"""Fit the block kriging that the total is compared with."""

import krigeflow
from krigeflow import io
from krigeflow.runner.step import Step, run
from krigeflow.totals.checks.estimates import fit_rivals


def main(step: Step) -> None:
    fits = fit_rivals(krigeflow.load(step.input.fit))
    io.write_json({row: fit.to_dict() for row, fit in fits.items()}, step.output.rivals)


if __name__ == "__main__":
    run(main)
