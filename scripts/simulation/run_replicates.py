"""Run one batch of replicates."""

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.runner.step import Step, run
from krigeflow.simulation.replicates import run_replicates
from krigeflow.studies.simulation import scenario_of


def main(step: Step) -> None:
    study = step.settings(SimulationStudy)
    batch = run_replicates(
        scenario_of(study, step.params.seed),
        range(int(step.wildcards.first), int(step.wildcards.last) + 1),
        methods=study.methods,
        draws=study.draws,
        level=study.level,
        seed=step.params.seed,
        name=step.wildcards.scenario,
    )
    io.write_parquet(batch, step.output.batch)


if __name__ == "__main__":
    run(main)
