"""Draw the methods side by side, and each replicate's interval."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.figures import style
from krigeflow.figures.estimands import estimand_performance
from krigeflow.figures.simulation import chosen, field_performance, performance, zip_plot
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, scenario = step.settings(Simulation), step.wildcards.scenario
    tables = [io.read_result(path) for path in step.input]
    tables = [table[table["scenario"] == scenario] for table in tables]
    summary, replicates, *more = (chosen(table, "performance") for table in tables)
    count = summary["replicates"].max()
    title = f"{step.params.title}: {count:,} replicate{'s' * int(count != 1)}"
    if {"quantity", "rejection", *step.params.measures} & {*summary}:
        methods = estimand_performance(summary, study.level, study.of, step.params.measures, title)
    elif study.of == "totals":
        methods = performance(replicates, summary, study.level, title)
    else:
        recovery, picked = more[0], more[1] if study.of == "causal" else None
        methods = field_performance(summary, recovery, picked, study.level, study.of, title)
    intervals = zip_plot(chosen(tables[1], "zip"), study.level, study.of, title)
    style.save_each({f"performance_{scenario}": methods, f"zip_{scenario}": intervals}, step.output)


if __name__ == "__main__":
    run(main)
