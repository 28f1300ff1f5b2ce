"""Draw the sites of the first replicate."""

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.simulation import design
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    sites = io.Dataset.load(step.input.sites)
    figure = design(sites.table, sites.coordinates)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
