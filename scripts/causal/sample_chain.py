"""Run one chain of one causal model."""

from krigeflow import io
from krigeflow.causal import netcdf
from krigeflow.causal.posterior import run_chain
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import model_of
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    sites, name = io.Dataset.load(step.input.sites), step.wildcards.model
    model = model_of(step.settings(CausalStudy), name, sites)
    rng = stream(step.params.seed, "causal", step.wildcards.study, name, int(step.wildcards.chain))
    chain = run_chain(
        model.likelihood(sites.table, inference="mcmc"), rng=rng, **step.params.length
    )
    netcdf.save_chain(chain, step.output.chain)


if __name__ == "__main__":
    run(main)
