"""Run one batch of replicates."""

from krigeflow import io
from krigeflow.config.simulation import KINDS
from krigeflow.runner.step import Step, run
from krigeflow.simulation.replicates import run_replicates
from krigeflow.studies.simulation import methods_of, questions_of, scenario_of, streams_of


def main(step: Step) -> None:
    study = step.settings(KINDS[step.params.settings["of"]])
    scenario = scenario_of(study, step.params.seed)
    batch = run_replicates(
        scenario,
        range(int(step.wildcards.first), int(step.wildcards.last) + 1),
        methods=methods_of(study, scenario.coordinates),
        level=study.level,
        seed=step.params.seed,
        timeout=study.timeout_seconds,
        questions=questions_of(study),
        streams_of=streams_of(study, step.wildcards.scenario, *step.params.naming),
        name=step.wildcards.scenario,
    )
    io.write_parquet(batch, step.output.batch)


if __name__ == "__main__":
    run(main)
