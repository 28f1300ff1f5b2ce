"""Maximise one causal model's likelihood, or bring its chains together."""

from krigeflow import io
from krigeflow.causal import netcdf
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import model_of


def main(step: Step) -> None:
    sites = io.Dataset.load(step.input.sites)
    model = model_of(step.settings(CausalStudy), step.wildcards.model, sites)
    chains = [netcdf.load_chain(path) for path in step.input.chains]
    fit = model.combine(sites.table, chains) if chains else model.fit(sites.table)
    fit.save(step.output.fit)


if __name__ == "__main__":
    run(main)
