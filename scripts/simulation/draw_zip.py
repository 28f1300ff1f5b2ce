"""Draw each replicate's interval."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.figures import style
from krigeflow.figures.simulation import zip_plot
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, replicates = step.settings(Simulation), io.read_result(step.input.replicates)
    own = replicates[replicates["scenario"] == step.wildcards.scenario]
    style.save(zip_plot(own, study.level, study.of, step.params.title), step.output)


if __name__ == "__main__":
    run(main)
