"""Write the size of each scenario, and the sites of the first replicate."""

from dataclasses import replace

import pandas as pd

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.runner.step import Step, run
from krigeflow.simulation.replicates import replicate_streams
from krigeflow.studies.simulation import load_population, scenario_of


def main(step: Step) -> None:
    study, seed = step.settings(SimulationStudy), step.params.seed
    scenarios = {name: scenario_of(study.only(name), seed) for name in study.scenario_names}
    design = pd.DataFrame(
        [(name, each.plots, each.unobserved, each.zero_share) for name, each in scenarios.items()],
        columns=["scenario", "plots", "cells", "zero_share"],
    )
    io.write_csv(design, step.output.design)

    name, first = next(iter(scenarios.items()))
    survey = first.survey(replicate_streams(seed, name, 1)("survey"))
    sites = pd.concat([survey.plots.assign(observed=True), survey.cells.assign(observed=False)])
    data = load_population(study, seed) or io.Dataset(sites, first.model.coordinates)
    replace(data, table=sites).save(step.output.sites)


if __name__ == "__main__":
    run(main)
