"""Write what the responses say together."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.problems import Flag
from krigeflow.report import joint_wording
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    headline, warnings, notes = joint_wording.parts(study.parts), [], [joint_wording.WHERE]
    for path in step.input.ratios:
        headline[:0] = joint_wording.ratios(io.read_result(path), study.level)
    for found in map(io.read_json, step.input.flags):
        warnings += [Flag(**flag) for flag in found["warnings"]]
        headline += [note["message"] for note in found["notes"]]
    for fit in map(krigeflow.load, step.input.fit):
        headline += [*joint_wording.edges(fit.amplitudes(level=study.level)), fit.describe()]
        warnings += [
            flag for flag in fit.flags if not joint_wording.of_one(flag, fit.model.response)
        ]
        notes += [note.message for note in fit.notes]
    for path in step.input.validation:
        warnings += joint_wording.worse_than_alone(io.read_result(path))
    step.summarise(headline=headline, warnings=warnings, notes=notes)


if __name__ == "__main__":
    run(main)
