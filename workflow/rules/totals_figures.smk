# The figures of a study of totals. None of these rules fits anything.


rule draw_total:
    """The draws of the total."""
    input:
        draws="<results>/totals/{study}{response}/draws.parquet",
        estimates="<results>/totals/{study}{response}/estimates.csv",
    output:
        **of_model(
            figure,
            "total",
            title="The total",
            caption="The estimate and its interval beside the other estimates: over the draws, or "
            "time by time.",
            when=WITH_CELLS,
        ),
    log:
        "<logs>/totals/{study}{response}/draw_total.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=of_response("response", "units", "level"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_total.py"


rule draw_cell_maps:
    """Maps of the predictions."""
    input:
        cells="<results>/totals/{study}/cells.parquet",
        predicted="<results>/totals/{study}{response}/predictions.parquet",
        outlines=OUTLINES,
    output:
        **of_model(
            figure,
            "predictions",
            title="Maps",
            caption="Each cell's mean: with its standard error and probability of a zero, or time "
            "by time. Colour scales of amounts follow the square root.",
            when=WITH_CELLS,
        ),
    log:
        "<logs>/totals/{study}{response}/draw_cell_maps.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=of_response("units", "effort"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_cell_maps.py"


rule draw_plots:
    """The map of the data."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        outlines=OUTLINES,
    output:
        **of_model(
            figure,
            "plots",
            title="The plots",
            caption="The measured amounts, on a square-root colour scale.",
        ),
    log:
        "<logs>/totals/{study}{response}/draw_plots.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=of_response("response", "presence_only", "units"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_plots.py"


rule draw_exploration:
    """The margin, the scores against the normal, and their variograms."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        margins="<results>/totals/{study}{response}/margins.json",
        scores="<results>/totals/{study}{response}/scores.parquet",
        binned="<results>/totals/{study}{response}/variogram.csv",
        fits="<results>/totals/{study}{response}/variogram_fit.csv",
    output:
        of_model(
            figure,
            "margin",
            title="The margin",
            caption="The amounts, and their distribution function beside the average of the fitted "
            "ones. The jump at zero is the share of zeros.",
        ).values(),
        of_model(
            figure,
            "scores",
            title="Normal scores",
            caption="If the margins are right, the scores are standard normal. The zeros' scores "
            "are drawn at random from the model, so they say little against it. The band is that "
            "of independent plots, which dependent ones leave more often.",
        ).values(),
        of_model(
            figure,
            "variograms",
            title="Variograms",
            caption="Variograms of the jittered scores. Each panel's scores have a variance near "
            "1, and a smaller rise with the covariates means that they explain spatial pattern. "
            "One that reaches no sill gives no share or range.",
        ).values(),
    log:
        "<logs>/totals/{study}{response}/draw_exploration.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=of_response(*MARGIN_KEYS, "units"),
        figures=FIGURES,
    script:
        "../../scripts/totals/draw_exploration.py"


rule draw_totals_checks:
    """The residuals, the calibration, and the correlation function beside the variogram's."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        residuals="<results>/totals/{study}{response}/residuals.parquet",
        variogram="<results>/totals/{study}{response}/residual_variogram.csv",
        calibration="<results>/totals/{study}{response}/calibration.csv",
        fit="<results>/totals/{study}{response}/fit.json",
        fits="<results>/totals/{study}{response}/variogram_fit.csv",
    output:
        of_model(
            figure,
            "checks",
            title="Residuals and calibration",
            caption="Under the model, the residual of each plot given the others is standard normal "
            "(shaded: pointwise 95% band), their variogram is nearly level at 1, and held-out "
            "plots are zero as often as predicted.",
        ).values(),
        of_model(
            figure,
            "correlation",
            title="Correlation function",
            caption="The correlation of the normal scores. It drops from 1 to the spatial share at "
            "any distance above zero.",
        ).values(),
    log:
        "<logs>/totals/{study}{response}/draw_totals_checks.log",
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
