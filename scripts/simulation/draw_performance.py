"""Draw the methods side by side."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.figures import style
from krigeflow.figures.simulation import field_performance, performance
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(Simulation)
    tables = [io.read_result(path) for path in step.input]
    summary, other, *selection = (t[t["scenario"] == step.wildcards.scenario] for t in tables)
    if study.of == "totals":
        figure = performance(other, summary, study.level, step.params.title)
    else:
        chosen = selection[0] if selection else None
        figure = field_performance(summary, other, chosen, study.level, study.of, step.params.title)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
