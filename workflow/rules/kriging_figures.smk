# The figures of a kriging study.


rule draw_kriging_map:
    """Map the predictions and their standard errors."""
    input:
        fit="<results>/kriging/{study}/fit.json",
        targets="<results>/kriging/{study}/targets.parquet",
        predicted="<results>/kriging/{study}/predicted.parquet",
        places=from_study(
            "kriging",
            lambda study: (
                ["<results>/kriging/{study}/places.parquet"] if "places" in study.targets else []
            ),
        ),
        outlines=OUTLINES,
    output:
        **figure(
            "kriging",
            "predictions",
            title="Predictions",
            caption="The kriging prediction and its standard error, which includes the uncertainty "
            "of the trend. Black dots are measured sites.",
            when=lambda study: "targets" in study.targets,
        ),
    log:
        "<logs>/kriging/{study}/draw_kriging_map.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000),
        runtime=10,
    params:
        settings=settings("kriging", "unit", "degrees"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_kriging_map.py"


rule draw_blocks:
    """Draw the mean of each zone with its interval."""
    input:
        blocks="<results>/kriging/{study}/blocks.csv",
    output:
        **figure(
            "kriging",
            "blocks",
            title="Block means",
            caption="The kriged mean of the region ('all') and of up to 39 zones (11 with "
            "time), with its interval.",
            when=lambda study: "cells" in study.targets,
        ),
    log:
        "<logs>/kriging/{study}/draw_blocks.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("kriging", "response", "unit"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_blocks.py"


rule draw_kriging_simulations:
    """Map the first few conditional simulations."""
    input:
        fit="<results>/kriging/{study}/fit.json",
        targets="<results>/kriging/{study}/targets.parquet",
        simulations="<results>/kriging/{study}/simulations.parquet",
        outlines=OUTLINES,
    output:
        **figure(
            "kriging",
            "simulations",
            title="Conditional simulations",
            caption="Draws given the data. Each is as rough as the model says, while the "
            "prediction, their mean, is smooth.",
            when=lambda study: study.draws > 0,
        ),
    log:
        "<logs>/kriging/{study}/draw_kriging_simulations.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000),
        runtime=10,
    params:
        settings=settings("kriging", "unit", "degrees", "draws"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_kriging_simulations.py"


rule draw_kriging_profile:
    """Draw the profile likelihood with its confidence region."""
    input:
        fit="<results>/kriging/{study}/fit.json",
        surface="<results>/kriging/{study}/profile.csv",
    output:
        **figure(
            "kriging",
            "profile",
            title="Profile likelihood",
            caption="The likelihood over the nugget ratio and the range, maximised over all other "
            "parameters, with their joint confidence region.",
            when=lambda study: study.has_surface,
        ),
    log:
        "<logs>/kriging/{study}/draw_kriging_profile.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("kriging", "level", "profile", "degrees"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_kriging_profile.py"


rule draw_kriging_variogram:
    """Draw the residuals' variogram with the fitted model."""
    input:
        fit="<results>/kriging/{study}/fit.json",
        variogram="<results>/kriging/{study}/variogram.csv",
        models="<results>/kriging/{study}/variogram_models.csv",
    output:
        **figure(
            "kriging",
            "variogram",
            title="Residual variogram",
            caption="The semivariance of the trend's least-squares residuals; a larger dot has more "
            "pairs. The model is not fitted to these dots.",
        ),
    log:
        "<logs>/kriging/{study}/draw_kriging_variogram.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("kriging", "unit", "degrees"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_kriging_variogram.py"


rule draw_kriging_validation:
    """Draw the leave-one-out cross-validation."""
    input:
        fit="<results>/kriging/{study}/fit.json",
        validation="<results>/kriging/{study}/validation.csv",
    output:
        **figure(
            "kriging",
            "validation",
            title="Cross-validation",
            caption="Each site against its prediction from all the others, under the covariance "
            "fitted to them all, and the standardised errors in the pointwise 95% band of "
            "independent normals.",
        ),
    log:
        "<logs>/kriging/{study}/draw_kriging_validation.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("kriging", "unit"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_kriging_validation.py"


rule draw_density:
    """Draw the density surface of a bivariate normal."""
    output:
        **figure(
            "kriging",
            "density",
            title="A bivariate normal density",
            caption="The density of v = Au + μ, where u is a pair of independent standard normals.",
            when=lambda study: study.show_density,
        ),
    log:
        "<logs>/kriging/{study}/draw_density.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("kriging", "show_density"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_density.py"


rule draw_conditioning:
    """Draw a pair's joint density, its slices and the conditional densities."""
    input:
        files=data_files("kriging", "show_conditioning"),
        conditioning="<results>/kriging/{study}/conditioning.csv",
    output:
        **figure(
            "kriging",
            "conditioning",
            title="Conditioning a bivariate normal",
            caption="A slice through the joint density, scaled to unit area, is a conditional "
            "density. Its mean moves with the known value, and its variance does not.",
            when=lambda study: study.show_conditioning,
        ),
    log:
        "<logs>/kriging/{study}/draw_conditioning.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("kriging", "show_conditioning", "unit"),
        figures=FIGURES,
    script:
        "../../scripts/kriging/draw_conditioning.py"
