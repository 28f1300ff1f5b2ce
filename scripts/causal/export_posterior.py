"""Write one causal model's draws for ArviZ."""

from krigeflow import load
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    load(step.input.fit).save_draws(step.output.draws)


if __name__ == "__main__":
    run(main)
