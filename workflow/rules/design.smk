# Totals from the design alone: with `estimator: design`, or for a response that is too rare to model.

from krigeflow.config.totals import TotalsStudy


ruleorder: estimate_from_design > predict_totals
ruleorder: estimate_from_design > summarise_totals


rule estimate_from_design:
    """The tables that the plots and the strata's areas give without a model."""
    input:
        files=data_files("totals", "plots", "records", "cells", "rasters"),
        applies=only_without_model,
        shared=shared_results,
    output:
        totals=table(
            "totals",
            "totals.csv",
            title="Totals",
            caption="From the design alone. The density is the total over the area.",
            when=WITH_CELLS,
            with_model=False,
        ),
        ratios=table(
            "totals",
            "ratios.csv",
            title="Ratios",
            caption="Each error allows for the covariance of the two totals.",
            when=lambda study: study.from_design and bool(study.ratios),
            with_model=False,
        ),
        change=table(
            "totals",
            "change.csv",
            title="Change",
            caption="Each time against the one before and against the first. The samples count as "
            "independent, so for plots that are measured again the intervals are too wide.",
            when=OVER_TIME,
            with_model=False,
        ),
        covariance=result_file(
            "totals",
            "covariance.csv",
            title="Covariance",
            caption="That of the region's log totals. Two times count as independent samples.",
            when=WITH_CELLS,
            with_model=False,
        ),
        summary="<results>/totals/{study}/summary.json",
        verdict="<results>/totals/{study}/verdict.txt",
    log:
        "<logs>/totals/{study}/estimate_from_design.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "totals", reading("plots", "records", "cells")),
        runtime=20,
    params:
        settings=settings("totals", *TotalsStudy.model_fields, "together"),
        exhibits=exhibits("totals"),
        seed=CONFIG.seed,
    script:
        "../../scripts/totals/estimate_from_design.py"


rule draw_design_totals:
    """The estimates with their intervals."""
    input:
        totals="<results>/totals/{study}/totals.csv",
    output:
        **figure(
            "totals",
            "design_totals",
            title="The totals",
            caption="By zone, or for the region time by time: up to 6 responses and 30 zones.",
            when=lambda study: study.from_design,
            with_model=False,
        ),
    log:
        "<logs>/totals/{study}/draw_design_totals.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("totals", "units", "level"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_design_totals.py"
