"""Write one causal model's draws for ArviZ."""

from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fit


def main(step: Step) -> None:
    load_fit(step.settings(CausalStudy), step.input.fit).save_draws(step.output.draws)


if __name__ == "__main__":
    run(main)
