"""Draw the sites of the first replicate."""

from krigeflow.config.simulation import SimulationStudy
from krigeflow.figures import style
from krigeflow.figures.simulation import design
from krigeflow.simulation.replicates import replicate_streams
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(SimulationStudy)
    name, seed = study.scenario_names[0], step.params.seed
    scenario = study.only(name).scenario(seed)
    survey = scenario.survey(replicate_streams(seed, name, 1)("survey"))
    figure = design(survey.plots, survey.cells, scenario.model.coordinates)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
