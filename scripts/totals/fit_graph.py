"""Fit the responses of the graph together."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.responses import joint_model
from krigeflow.totals.joint.fit import JointFit


def main(step: Step) -> None:
    plots = io.Dataset.load(step.input.plots)
    members = [step.settings(TotalsStudy, each) for each in step.params.members]
    model = joint_model(members, step.settings(TotalsStudy).graph, plots.coordinates)
    alone = {fit.model.response: fit for fit in map(krigeflow.load, step.input.fits)}
    JointFit(model, plots.every[model.columns], alone).save(step.output.fit)


if __name__ == "__main__":
    run(main)
