# Causal models: each model and each chain is a job, and the fits are then compared and drawn.

from krigeflow.config.causal_parts import MODEL_NAME

CAUSAL_MODEL = lambda w: CONFIG.causal[w.study].settings_of_model(w.model)
CAUSAL_FITS = from_study(
    "causal",
    lambda study: [
        f"<results>/causal/{{study}}/models/{name}/fit.json" for name in study.model_names
    ],
)
CAUSAL_PREDICTED = from_study(
    "causal",
    lambda study: [
        f"<results>/causal/{{study}}/models/{name}/predicted.parquet"
        for name in study.model_names
        if study.predicts
    ],
)


rule prepare_causal_sites:
    """Read and check the measured sites, or simulate them."""
    input:
        files=data_files("causal", "sites", "rasters"),
        nodes=from_study("causal", lambda study: local_files(study.simulate and study.mesh)),
    output:
        sites="<results>/causal/{study}/sites.parquet",
    log:
        "<logs>/causal/{study}/prepare_causal_sites.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "causal", lambda study, *_: sizes.to_prepare_causal(study)),
        runtime=10,
    params:
        settings=from_study("causal", lambda study: study.settings_of_data()),
        unmeasured=from_study("causal", lambda study: study.predicts_unmeasured),
        seed=from_study(
            "causal", lambda study: CONFIG.seed if study.sample or study.simulate else 0
        ),
    script:
        "../../scripts/causal/prepare_causal_sites.py"


rule prepare_causal_targets:
    """Read and check the places to predict."""
    input:
        sites="<results>/causal/{study}/sites.parquet",
        files=data_files("causal", "predict", "rasters"),
    output:
        targets="<results>/causal/{study}/targets.parquet",
    log:
        "<logs>/causal/{study}/prepare_causal_targets.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000, "causal", reading("predict")),
        runtime=10,
    params:
        settings=from_study("causal", lambda study: study.settings_of_data()),
        targets=settings("causal", "predict", "times"),
    script:
        "../../scripts/causal/prepare_causal_targets.py"


rule sample_chain:
    """Run one chain of one model."""
    input:
        sites="<results>/causal/{study}/sites.parquet",
        nodes=data_files("causal", "mesh"),
    output:
        chain="<results>/causal/{study}/models/{model}/chain_{chain}.nc",
    log:
        "<logs>/causal/{study}/sample_chain_{model}_{chain}.log",
    wildcard_constraints:
        model=MODEL_NAME,
        chain=r"\d+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "causal", fitting),
        runtime=240,
    params:
        settings=CAUSAL_MODEL,
        length=settings("causal", "draws", "warmup", "thin"),
        seed=CONFIG.seed,
    script:
        "../../scripts/causal/sample_chain.py"


rule fit_causal_model:
    """Maximise one model's likelihood, or bring its chains together."""
    input:
        sites="<results>/causal/{study}/sites.parquet",
        nodes=data_files("causal", "mesh"),
        chains=from_study(
            "causal",
            lambda study: [
                f"<results>/causal/{{study}}/models/{{model}}/chain_{k + 1}.nc"
                for k in range(study.chains)
                if study.inference == "mcmc"
            ],
        ),
    output:
        fit=result_file(
            "causal",
            "models/{model}/fit.json",
            title="Fitted model {model}",
            caption="The fit with its data, for krigeflow.load.",
            each=lambda study: {"model": study.model_names},
        ),
    log:
        "<logs>/causal/{study}/fit_causal_model_{model}.log",
    wildcard_constraints:
        model=MODEL_NAME,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "causal", fitting),
        runtime=120,
    params:
        settings=CAUSAL_MODEL,
    script:
        "../../scripts/causal/fit_causal_model.py"


rule export_posterior:
    """Write one model's draws for ArviZ."""
    input:
        fit="<results>/causal/{study}/models/{model}/fit.json",
    output:
        draws=result_file(
            "causal",
            "models/{model}/posterior.nc",
            title="Draws of {model}",
            caption="All chains as NetCDF, for arviz.from_netcdf.",
            when=lambda study: study.inference == "mcmc",
            each=lambda study: {"model": study.model_names},
        ),
    log:
        "<logs>/causal/{study}/export_posterior_{model}.log",
    wildcard_constraints:
        model=MODEL_NAME,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    script:
        "../../scripts/causal/export_posterior.py"


rule compare_causal_models:
    """Tabulate the models' criteria, cross-validation, parameters and meshes."""
    input:
        fits=CAUSAL_FITS,
    output:
        comparison=table(
            "causal",
            "comparison.csv",
            title="Comparison of the models",
            caption="Lower is better for AIC, DIC and the leave-one-site-out scores. Coverage is that of 95% intervals.",
        ),
        parameters=table(
            "causal",
            "parameters.csv",
            title="Parameters",
            caption="Maximum-likelihood estimates or posterior medians. On an edge, 'other' is the cause.",
        ),
        resolution=result_file(
            "causal",
            "resolution.csv",
            title="Effect of the mesh",
            caption="What halving the mesh's spacing does to the log-likelihood, and to the predictions in standard errors.",
        ),
        validation=result_file(
            "causal",
            "validation.csv",
            title="Cross-validation",
            caption="Each measurement, predicted without any measurement at its site.",
        ),
    log:
        "<logs>/causal/{study}/compare_causal_models.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=60,
    params:
        settings=settings("causal", "models", "level"),
    script:
        "../../scripts/causal/compare_causal_models.py"


rule cokrige_model:
    """Predict every variable at the targets under one model."""
    input:
        fit="<results>/causal/{study}/models/{model}/fit.json",
        targets="<results>/causal/{study}/targets.parquet",
    output:
        predicted="<results>/causal/{study}/models/{model}/predicted.parquet",
    log:
        "<logs>/causal/{study}/cokrige_model_{model}.log",
    wildcard_constraints:
        model=MODEL_NAME,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=120,
    params:
        settings=settings("causal", "level", "prediction_draws"),
    script:
        "../../scripts/causal/cokrige_model.py"


rule gather_causal_predictions:
    """Put all models' predictions beside the targets' columns."""
    input:
        targets="<results>/causal/{study}/targets.parquet",
        predicted=CAUSAL_PREDICTED,
    output:
        predictions=result_file(
            "causal",
            "predictions.csv",
            title="Predictions",
            caption="Each field's mean, standard error and interval, for each model and variable.",
            when=lambda study: study.predicts,
        ),
    log:
        "<logs>/causal/{study}/gather_causal_predictions.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000),
        runtime=10,
    params:
        settings=settings("causal", "models"),
    script:
        "../../scripts/causal/gather_causal_predictions.py"


rule write_causal_map:
    """Write the predictions for a GIS."""
    input:
        targets="<results>/causal/{study}/targets.parquet",
        predicted=CAUSAL_PREDICTED,
    output:
        map=result_file(
            "causal",
            "map.{extension}",
            title="Map for a GIS",
            caption="The mean and the standard error of each variable under each model.",
            each=lambda study: {"extension": study.map_extensions},
        ),
    log:
        "<logs>/causal/{study}/write_causal_map_{extension}.log",
    wildcard_constraints:
        extension="tif|gpkg",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4000),
        runtime=10,
    params:
        settings=settings("causal", "models"),
    script:
        "../../scripts/causal/write_causal_map.py"


rule score_causal_predictions:
    """Set the predictions against the simulated fields."""
    input:
        sites="<results>/causal/{study}/sites.parquet",
        fits=CAUSAL_FITS,
    output:
        accuracy=table(
            "causal",
            "accuracy.csv",
            title="Accuracy against the true fields",
            caption="Errors in this one simulation, and what they come to over many if the model is right.",
            when=lambda study: study.simulate is not None,
        ),
    log:
        "<logs>/causal/{study}/score_causal_predictions.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "models", "level", "prediction_draws"),
    script:
        "../../scripts/causal/score_causal_predictions.py"


rule trace_interactions:
    """Evaluate the interaction functions along the transect."""
    input:
        fits=CAUSAL_FITS,
    output:
        curves=result_file(
            "causal",
            "interaction.csv",
            title="Interaction functions",
            caption="Medians and quartiles of each interaction function along the transect.",
            when=lambda study: bool(study.spreading),
        ),
    log:
        "<logs>/causal/{study}/trace_interactions.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "models", "transect"),
        seed=CONFIG.seed,
    script:
        "../../scripts/causal/trace_interactions.py"


rule summarise_causal:
    """Put the study's results into words."""
    input:
        fits=CAUSAL_FITS,
        comparison="<results>/causal/{study}/comparison.csv",
        data=from_study(
            "causal",
            lambda study: [
                f"<results>/causal/{{study}}/{name}.parquet"
                for name in ["sites", "targets"][: 1 + study.predicts]
            ],
        ),
        accuracy=from_study(
            "causal",
            lambda study: ["<results>/causal/{study}/accuracy.csv"] if study.simulate else [],
        ),
    output:
        summary="<results>/causal/{study}/summary.json",
    log:
        "<logs>/causal/{study}/summarise_causal.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("causal", "models", "show", "level", "variables", "degrees"),
        exhibits=exhibits("causal"),
    script:
        "../../scripts/causal/summarise_causal.py"


include: "causal_figures.smk"
