# Simulation studies: replicates in batches, and their summaries.

from krigeflow.config.simulation import SCENARIO_NAME
from krigeflow.config.totals import ModelSettings

SCENARIO_KEYS = (*DATA_KEYS, *ModelSettings.model_fields, "plots", "truth", "population", "cells")
EACH_SCENARIO = lambda study: {"scenario": study.scenario_names}
scenario_settings = lambda *keys: lambda wildcards: {
    key: getattr(CONFIG.simulation[wildcards.study].only(wildcards.scenario), key)
    for key in (*SCENARIO_KEYS, *keys)
}


wildcard_constraints:
    scenario=SCENARIO_NAME,


rule run_replicates:
    """One batch of replicates of one scenario, by every method."""
    input:
        files=data_files("simulation", "population", "rasters"),
    output:
        batch="results/simulation/{study}/batches/{scenario}/{first}-{last}.parquet",
    log:
        "logs/simulation/{study}/run_replicates.{scenario}.{first}-{last}.log",
    wildcard_constraints:
        first=r"\d+",
        last=r"\d+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
        runtime=lambda wildcards: 10 + int(wildcards.last) - int(wildcards.first),
    params:
        settings=scenario_settings("methods", "draws", "level"),
        seed=CONFIG.seed,
    script:
        "../../scripts/simulation/run_replicates.py"


rule score_methods:
    """Bias, RMSE, coverage and width of each method, and the recovery of the parameters."""
    input:
        batches=lambda wildcards: CONFIG.simulation[wildcards.study].batch_files(
            f"results/simulation/{wildcards.study}/batches"
        ),
    output:
        summary=table(
            "simulation",
            "summary.csv",
            title="Methods compared",
            caption="Bias, RMSE and width are fractions of the true total, and mcse is a Monte Carlo "
            "error. A failed fit counts as an interval that missed. mfn is the median "
            "Frobenius norm of the error in the correlation matrix of the plots.",
        ),
        recovery=table(
            "simulation",
            "recovery.csv",
            title="Parameter recovery",
            caption="The estimates of each true parameter, and the coverage of their intervals.",
            when=lambda study: study.population is None,
        ),
        replicates=result_file(
            "simulation",
            "replicates.csv",
            title="Replicates",
            caption="Every estimate, flag and failure.",
        ),
    log:
        "logs/simulation/{study}/score_methods.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        settings=settings("simulation", "replicates"),
    script:
        "../../scripts/simulation/score_methods.py"


rule draw_performance:
    """The methods side by side, in one scenario."""
    input:
        summary="results/simulation/{study}/summary.csv",
        replicates="results/simulation/{study}/replicates.csv",
    output:
        **figure(
            "simulation",
            "performance_{scenario}",
            title="Scenario {scenario}",
            caption="Errors and widths are shares of the true total. Bars reach two Monte Carlo "
            "errors either way, and grey lines mark the ideal.",
            each=EACH_SCENARIO,
        ),
    log:
        "logs/simulation/{study}/draw_performance.{scenario}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        settings=settings("simulation", "level"),
    script:
        "../../scripts/simulation/draw_performance.py"


rule describe_design:
    """The size of each scenario, and the sites of the first replicate."""
    input:
        files=data_files("simulation", "population", "rasters"),
    output:
        design=table(
            "simulation",
            "design.csv",
            title="Design",
            caption="The observed plots, the unobserved cells and the expected share of zeros.",
        ),
        sites="results/simulation/{study}/sites.parquet",
    log:
        "logs/simulation/{study}/describe_design.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        settings=settings("simulation", *SCENARIO_KEYS, "scenarios"),
        seed=CONFIG.seed,
    script:
        "../../scripts/simulation/describe_design.py"


rule draw_design:
    """The sites of the first replicate."""
    input:
        sites="results/simulation/{study}/sites.parquet",
    output:
        **figure(
            "simulation",
            "design",
            title="The sites",
            caption="The observed and unobserved sites of the first replicate. Each replicate samples"
            " its plots anew.",
        ),
    log:
        "logs/simulation/{study}/draw_design.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    script:
        "../../scripts/simulation/draw_design.py"


rule summarise_simulation:
    """The default method's figures, and every warning."""
    input:
        summary="results/simulation/{study}/summary.csv",
        sites="results/simulation/{study}/sites.parquet",
    output:
        summary="results/simulation/{study}/summary.json",
    log:
        "logs/simulation/{study}/summarise_simulation.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        settings=settings("simulation", "level"),
        exhibits=exhibits("simulation"),
    script:
        "../../scripts/simulation/summarise_simulation.py"
