"""Fit a normal to two columns, and condition one on the other."""

from krigeflow import io
from krigeflow.normal import MultivariateNormal, conditioning_table
from krigeflow.runner.step import Step, run
from krigeflow.studies.kriging import read_pair


def main(step: Step) -> None:
    pair = step.params.settings["show_conditioning"]
    joint = MultivariateNormal.from_sample(read_pair(pair))
    io.write_csv(conditioning_table(joint, pair.at), step.output.conditioning)


if __name__ == "__main__":
    run(main)
