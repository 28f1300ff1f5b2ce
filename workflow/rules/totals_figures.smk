# The figures of a study of totals. None of these rules fits anything.


rule draw_total:
    """The draws of the total."""
    input:
        draws="<results>/totals/{study}/draws.parquet",
        estimates="<results>/totals/{study}/estimates.csv",
    output:
        **figure(
            "totals",
            "total",
            title="The total",
            caption="The estimate and its interval beside the other estimates: over the draws, or "
            "time by time.",
            when=WITH_CELLS,
        ),
    log:
        "<logs>/totals/{study}/draw_total.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("totals", "response", "units", "level"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_total.py"


rule draw_cell_maps:
    """Maps of the predictions."""
    input:
        cells="<results>/totals/{study}/cells.parquet",
        predicted="<results>/totals/{study}/predictions.parquet",
        outlines=OUTLINES,
    output:
        **figure(
            "totals",
            "predictions",
            title="Maps",
            caption="Each cell's mean: with its standard error and probability of a zero, or time "
            "by time. Colour scales of amounts follow the square root.",
            when=WITH_CELLS,
        ),
    log:
        "<logs>/totals/{study}/draw_cell_maps.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("totals", "units", "effort"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_cell_maps.py"


rule draw_plots:
    """The map of the data."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        outlines=OUTLINES,
    output:
        **figure(
            "totals",
            "plots",
            title="The plots",
            caption="The measured amounts, on a square-root colour scale.",
        ),
    log:
        "<logs>/totals/{study}/draw_plots.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("totals", "response", "units"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_plots.py"


rule draw_exploration:
    """The margin, the scores against the normal, and their variograms."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        margins="<results>/totals/{study}/margins.json",
        scores="<results>/totals/{study}/scores.parquet",
        binned="<results>/totals/{study}/variogram.csv",
        fits="<results>/totals/{study}/variogram_fit.csv",
    output:
        figure(
            "totals",
            "margin",
            title="The margin",
            caption="The amounts, and their distribution function beside the average of the fitted "
            "ones. The jump at zero is the share of zeros.",
        ).values(),
        figure(
            "totals",
            "scores",
            title="Normal scores",
            caption="If the margins are right, the scores are standard normal. The zeros' scores "
            "are drawn at random from the model, so they say little against it. The band is that "
            "of independent plots, which dependent ones leave more often.",
        ).values(),
        figure(
            "totals",
            "variograms",
            title="Variograms",
            caption="Variograms of the jittered scores. Each panel's scores have a variance near "
            "1, and a smaller rise with the covariates means that they explain spatial pattern. "
            "One that reaches no sill gives no share or range.",
        ).values(),
    log:
        "<logs>/totals/{study}/draw_exploration.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("totals", *MARGIN_KEYS, "units"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_exploration.py"


rule draw_totals_checks:
    """The residuals, the calibration, and the correlation function beside the variogram's."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        residuals="<results>/totals/{study}/residuals.parquet",
        variogram="<results>/totals/{study}/residual_variogram.csv",
        calibration="<results>/totals/{study}/calibration.csv",
        fit="<results>/totals/{study}/fit.json",
        fits="<results>/totals/{study}/variogram_fit.csv",
    output:
        figure(
            "totals",
            "checks",
            title="Residuals and calibration",
            caption="Under the model, the residual of each plot given the others is standard normal "
            "(shaded: pointwise 95% band), their variogram is nearly level at 1, and held-out "
            "plots are zero as often as predicted.",
        ).values(),
        figure(
            "totals",
            "correlation",
            title="Correlation function",
            caption="The correlation of the normal scores. It drops from 1 to the spatial share at "
            "any distance above zero.",
        ).values(),
    log:
        "<logs>/totals/{study}/draw_totals_checks.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_totals_checks.py"
