# The figures of a causal study. None of these rules fits anything.


rule draw_causal_data:
    """Draw the measurements."""
    input:
        sites="<results>/causal/{study}/sites.parquet",
        outlines=OUTLINES,
    output:
        **figure(
            "causal",
            "data",
            title="The measurements",
            caption="Each variable where it was measured, at any time. On a map of up to 2,000 sites, a cross is a site without it.",
        ),
    log:
        "<logs>/causal/{study}/draw_causal_data.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_causal_data.py"


rule draw_causal_comparison:
    """Draw the models' criteria."""
    input:
        comparison="<results>/causal/{study}/comparison.csv",
    output:
        **figure(
            "causal",
            "comparison",
            title="Comparison of the models",
            caption="The information criterion and the log score of cross-validation. Lower is better for both, but a search over shapes lowers both by chance, so the lowest need not be the chosen model.",
            when=lambda study: len(study.models) > 1,
        ),
    log:
        "<logs>/causal/{study}/draw_causal_comparison.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_causal_comparison.py"


rule draw_causal_predictions:
    """Draw the cokriged fields."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
        targets="<results>/causal/{study}/targets.parquet",
        predicted=CAUSAL_PREDICTED,
        outlines=OUTLINES,
    output:
        **figure(
            "causal",
            "predictions",
            title="The cokriged fields",
            caption="Each field given all measurements; dots are its sites, unless there are thousands. On a line, the band is the first model's interval.",
            when=lambda study: study.predicts,
        ),
    log:
        "<logs>/causal/{study}/draw_causal_predictions.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show", "transect"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_causal_predictions.py"


rule draw_interaction:
    """Draw the interaction functions."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
        curves="<results>/causal/{study}/interaction.csv",
    output:
        **figure(
            "causal",
            "interaction",
            title="The interaction function",
            caption="How much the cause at lag h along the transect moves the effect: median (solid) and quartiles (dashed).",
            when=lambda study: bool(study.spreading),
        ),
    log:
        "<logs>/causal/{study}/draw_interaction.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show", "transect"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_interaction.py"


rule draw_cross_covariance:
    """Draw the joint correlation along a line."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
    output:
        **figure(
            "causal",
            "covariance",
            title="The cross-covariance",
            caption="The joint covariance along a line through the region, scaled to correlations. Where the solid and dashed curves differ, the dependence is asymmetric.",
        ),
    log:
        "<logs>/causal/{study}/draw_cross_covariance.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_cross_covariance.py"


rule draw_causal_graph:
    """Draw the graph of the variables."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
    output:
        **figure(
            "causal",
            "graph",
            title="The graph",
            caption="Each arrow runs from a cause to its effect, and its line gives its interaction function. The arrows are assumed, and a good fit does not prove them.",
        ),
    log:
        "<logs>/causal/{study}/draw_causal_graph.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_causal_graph.py"


rule draw_mesh:
    """Draw the cells of the integrals."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
        outlines=OUTLINES,
    output:
        **figure(
            "causal",
            "mesh",
            title="The mesh",
            caption="An integral is a sum over the nodes, each weighted by its cell's area.",
            when=lambda study: bool(study.spreading),
        ),
    log:
        "<logs>/causal/{study}/draw_mesh.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show", "transect"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_mesh.py"


rule draw_traces:
    """Draw the chains."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
    output:
        **figure(
            "causal",
            "traces",
            title="The chains",
            caption="The draws after the warm-up, chain by chain. Chains that have mixed cover one band.",
            when=lambda study: study.inference == "mcmc",
        ),
    log:
        "<logs>/causal/{study}/draw_traces.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "variables", "degrees", "models", "show"),
        figures=FIGURES,
    script:
        "../../scripts/causal/draw_traces.py"
