"""Krige the mean and the total of the region and of each zone."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.kriging.diagnostics import beside_truth
from krigeflow.runner.step import Step, run
from krigeflow.studies.targets import sites_as_targets
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    roles, cells, observed = step.params.roles, io.Dataset.load(step.input.cells), None
    seed = step.params.seed
    if study.blocks and study.blocks.count_sites:
        sites = io.Dataset.load(step.input.sites)
        observed = sites_as_targets(roles["cells"], sites=sites, cells=cells)
    table = fit.predict_blocks(
        cells.table,
        zones=roles["cells"].zone_column,
        weight=roles["cells"].weight,
        quantity=study.quantity,
        observed=observed,
        level=study.level,
        rng=None if seed is None else stream(seed, "kriging", step.wildcards.study, "blocks"),
    )
    for path in step.input.truth:
        truth, zones, weight = (
            io.Dataset.load(path),
            roles["truth"].zone_column,
            roles["truth"].weight,
        )
        table = beside_truth(fit, table, truth.table, zones=zones, weight=weight)
    io.write_csv(table, step.output.blocks)


if __name__ == "__main__":
    run(main)
