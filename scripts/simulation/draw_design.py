"""Draw the sites of the first replicate."""

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.simulation import design
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    sites = io.Dataset.load(step.input.sites)
    style.save(design(sites.table, sites.coordinates), step.output)


if __name__ == "__main__":
    run(main)
