"""Join the responses' draws into totals, parts and ratios."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.responses import read_tallies, response_of, write_shared
from krigeflow.support.streams import stream
from krigeflow.totals.joint.totals import joint_totals


def main(step: Step) -> None:
    study, responses = step.settings(TotalsStudy), {}
    joint = krigeflow.load(step.input.graph[0]) if step.input.graph else None
    kinds = [
        [getattr(step.input, f"{k}_{b}") for b in range(study.batches)] for k in ("totals", "cells")
    ]
    files = zip(step.input.fits, *(zip(*each, strict=True) for each in kinds), strict=True)
    given = step.params.members, step.params.modelled, step.input.plots, step.input.cells
    for settings, modelled, *data in zip(*given, strict=True):
        member, fit, tallies = step.settings(TotalsStudy, settings), None, None
        if modelled:
            path, *batches = next(files)
            fit = krigeflow.load(path) if joint is None else joint[member.response[0]]
            tallies = read_tallies(
                *batches, draws=study.draws, level=step.params.kept_level or study.level
            )
        plots, cells = map(io.Dataset.load, data)
        responses[member.response[0]] = response_of(member, plots, cells, fit, tallies)
    totals = joint_totals(
        responses,
        parts=study.parts,
        ratios=study.ratios,
        draws=study.draws,
        level=study.level,
        rng=stream(step.params.seed, "totals", "bootstrap"),
    )
    io.write_csv(totals.zones, step.output.totals)
    io.write_csv(totals.ratios, step.output.ratios)
    io.write_csv(totals.covariance, step.output.covariance)
    write_shared(totals, study.parts, step.output.predicted, step.output.draws)
    # Each response's own summary has the flags about it.
    own = tuple(f"{name}: " for name in responses)
    found = {"warnings": totals.flags, "notes": totals.notes}
    io.write_json(
        {key: [f for f in flags if not f.message.startswith(own)] for key, flags in found.items()},
        step.output.flags,
    )


if __name__ == "__main__":
    run(main)
