"""Write what the responses say together."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.report import joint_wording
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals_files import read_totals


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    headline, warnings, notes = joint_wording.parts(study.parts), [], [joint_wording.WHERE]
    if step.input.totals:
        totals = read_totals(step.input)
        headline[:0] = joint_wording.ratios(totals.ratios, study.level)
        headline += [note.message for note in totals.notes if note.response is None]
    fit = krigeflow.load(step.input.fit)
    headline += [*joint_wording.edges(fit.amplitudes(level=study.level)), fit.describe()]
    # Each response's own summary has the flags about it.
    warnings += [flag for flag in fit.flags if flag.response is None]
    notes += [note.message for note in fit.notes]
    for path in step.input.validation:
        warnings += joint_wording.worse_than_alone(io.read_result(path))
    step.summarise(headline=headline, warnings=warnings, notes=notes)


if __name__ == "__main__":
    run(main)
