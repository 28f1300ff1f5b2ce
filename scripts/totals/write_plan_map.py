"""Write the planned plots for a GIS."""

from dataclasses import replace

from krigeflow import io
from krigeflow.runner.step import Step, run
from krigeflow.survey.settings import DESIGN_WEIGHT


def main(step: Step) -> None:
    chosen, added = io.Dataset.load(step.input.chosen), ["chance", DESIGN_WEIGHT]
    cells = replace(chosen, table=chosen.table.drop(columns=added))
    io.write_map(cells, chosen.table[added], step.output.map)


if __name__ == "__main__":
    run(main)
