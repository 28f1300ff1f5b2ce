"""Write the report."""

from pathlib import Path

from krigeflow import io
from krigeflow.report.exhibits import grid, picture
from krigeflow.report.page import render
from krigeflow.report.summary import Exhibit
from krigeflow.reproduction.comparison import compare
from krigeflow.reproduction.published import Published
from krigeflow.runner.step import Step, run
from krigeflow.support.atomic import atomic_path


def main(step: Step) -> None:
    results, publications = Path(step.output.report).parent, []
    if step.input.scorecard:
        scorecard, claims = map(io.read_result, (step.input.scorecard, step.input.claims))
        publications = compare(Published.load(step.input.published), scorecard, claims)
    page = render(
        map(Path, step.input.summaries),
        config=step.params.config,
        seed=step.params.seed,
        skipped=step.params.skipped,
        publications=publications,
        league=[
            (picture if each["file"].endswith(".png") else grid)(Exhibit(**each), results)
            for each in step.params.league
        ],
        teaching=[picture(Exhibit(**each), results) for each in step.params.teaching],
    )
    with atomic_path(step.output.report) as path:
        path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    run(main)
