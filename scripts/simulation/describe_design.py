"""Write the size of each scenario, and the sites of the first replicate."""

from dataclasses import replace

import pandas as pd

from krigeflow import io
from krigeflow.config.simulation import KINDS
from krigeflow.runner.step import Step, run
from krigeflow.simulation.performance import with_factors
from krigeflow.simulation.replicates import first_sites
from krigeflow.studies.simulation import load_table, scenario_of, streams_of


def main(step: Step) -> None:
    scenarios, seed = (
        step.settings(KINDS[step.params.settings["of"]]).each_scenario(),
        step.params.seed,
    )
    design = pd.DataFrame(
        {"scenario": name} | scenario_of(each.study, seed).sizes()
        for name, each in scenarios.items()
    )
    io.write_csv(with_factors(design, step.params.levels), step.output.design)

    name, first = next(iter(scenarios.items()))
    source = scenario_of(first.study, seed)
    sites = first_sites(source, seed, streams_of(first.study, name, first.labels, first.prefix))
    data = load_table(first.study, seed) or io.Dataset(sites, source.coordinates)
    replace(data, table=sites, held_out=None).save(step.output.sites)


if __name__ == "__main__":
    run(main)
