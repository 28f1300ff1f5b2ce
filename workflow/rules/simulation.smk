# Simulation studies: replicates in batches, and their summaries.

from krigeflow.config.simulation import SCENARIO_NAME
from krigeflow.config.totals import ModelSettings

SURVEY_KEYS = ("plots", "sampling", "truth", "population", "cells")
SCENARIO_KEYS = (*DATA_KEYS, *ModelSettings.model_fields, *SURVEY_KEYS)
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
        mem_mb=memory(2000),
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
            caption="Bias, RMSE, width and interval score are fractions of the true total, and mcse is a Monte Carlo "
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
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("simulation", "replicates", "level"),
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
        mem_mb=memory(1000),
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
        mem_mb=memory(2000),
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
        mem_mb=memory(2000),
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
        mem_mb=memory(1000),
        runtime=10,
    params:
        settings=settings("simulation", "level"),
        exhibits=exhibits("simulation"),
    script:
        "../../scripts/simulation/summarise_simulation.py"


LEAGUES = {
    name: study.league
    for name, study in CONFIG.simulation.items()
    if study.league and not unavailable(study)
}
LEAGUE = {
    "standings": {
        "file": "results/simulation/standings.csv",
        "title": "Standings",
        "caption": "Ratios are to the sample mean, as geometric means over each league's "
        "populations. The interval score is the width plus a penalty for missing the truth.",
    },
    "figure": {
        "file": "results/simulation/league.png",
        "title": "The populations side by side",
        "caption": "Each mark is a method's result over all the replicates of one population.",
    },
    "populations": {
        "file": "results/simulation/league.csv",
        "title": "Each population",
        "caption": "RMSE and bias are fractions of the true total, and ratios are to the sample "
        "mean. A fit is flagged if it has a warning.",
    },
}

if LEAGUES:

    rule score_leagues:
        """Each method on each population, and over all of them."""
        input:
            summaries=[f"results/simulation/{name}/summary.csv" for name in LEAGUES],
        output:
            populations=page(LEAGUE["populations"]["file"]),
            standings=page(LEAGUE["standings"]["file"]),
        log:
            "logs/simulation/score_leagues.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(1000),
            runtime=10,
        params:
            leagues=LEAGUES,
        script:
            "../../scripts/simulation/score_leagues.py"

    rule draw_leagues:
        """The populations side by side."""
        input:
            populations=LEAGUE["populations"]["file"],
        output:
            **shared_figure(
                LEAGUE["figure"]["file"],
                category="simulation",
                title=LEAGUE["figure"]["title"],
                caption=LEAGUE["figure"]["caption"],
            ),
        log:
            "logs/simulation/draw_leagues.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(1000),
            runtime=10,
        script:
            "../../scripts/simulation/draw_leagues.py"
