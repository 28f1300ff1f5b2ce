"""Write the design's own tables, and what they say."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.problems import Note
from krigeflow.report import design_wording
from krigeflow.runner.step import Step, run
from krigeflow.studies.design import as_a_part, estimate
from krigeflow.support.atomic import atomic_path


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    found = estimate(study, step.params.seed)
    if step.input.shared:
        found = as_a_part(found, io.read_result(step.input.shared[0]), study.response[0])
    for name in ("totals", "ratios", "change", "covariance"):
        table = getattr(found.totals, "zones" if name == "totals" else name, None)
        empty = pd.DataFrame(columns=["zone"])
        io.write_csv(empty if table is None else table, getattr(step.output, name))
    warnings = [flag for flag in found.findings if not isinstance(flag, Note)]
    of_zones = [note.message for note in found.totals.notes] if found.totals else []
    conclusion = design_wording.verdict(len(warnings))
    with atomic_path(step.output.verdict) as path:
        lines = [conclusion, *(f"- {flag.message}" for flag in warnings), *of_zones]
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    data = [each for each in (found.plots, found.cells) if each is not None]
    notes = [note for each in data for note in each.notes]
    notes += [note.message for note in found.findings if isinstance(note, Note)]
    step.summarise(
        headline=[*design_wording.answers(study, found), *of_zones, conclusion],
        warnings=warnings,
        notes=[note for note in notes if note not in of_zones],
        checksums={name: digest for each in data for name, digest in each.checksums.items()},
        methods=design_wording.methods(study, found),
    )


if __name__ == "__main__":
    run(main)
