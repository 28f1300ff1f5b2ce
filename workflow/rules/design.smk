# Totals without a model: with `estimator: design`, or for a response that is too rare for one.


ruleorder: summarise_without_model > summarise_responses > summarise_totals


rule summarise_without_model:
    """What the design's own tables say."""
    input:
        unpack(tables_if_cells),
        plots="<results>/totals/{study}/plots.parquet",
        cells=if_cells("<results>/totals/{study}/cells.parquet"),
        applies=only_without_model,
    output:
        summary="<results>/totals/{study}{response}/summary.json",
        verdict="<results>/totals/{study}{response}/verdict.txt",
    log:
        "<logs>/totals/{study}{response}/summarise_without_model.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=of_response(*MODEL_KEYS, *REGION_KEYS, *METHODS_KEYS, "level", "units"),
        exhibits=exhibits("totals"),
    script:
        "../../scripts/totals/summarise_without_model.py"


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
            of=("design",),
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
