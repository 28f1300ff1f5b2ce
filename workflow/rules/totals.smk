# Regional totals: from the plots, through the margins and the copula, to the checked total.

from krigeflow.config.totals import MarginSettings, ModelSettings

MARGIN_KEYS = tuple(MarginSettings.model_fields)
MODEL_KEYS = tuple(ModelSettings.model_fields)
FORMULA_KEYS = (
    "response",
    "zero",
    "positive",
    "effort",
    "design",
    "time",
    "groups",
    "catchability",
)
REGION_KEYS = ("response", "effort", "time", "times", "cells", "count_plots", "plot_area")
METHODS_KEYS = ("records", "design", "estimator", "draws", "graph", "parts", "ratios")
WITH_CELLS = lambda study: study.cells is not None
OVER_TIME = lambda study: study.cells is not None and study.time is not None
if_cells = lambda path: from_study("totals", lambda study: path if study.cells else [])

# Only data large enough for the Vecchia solver gain from a second thread. Snakemake asks again
# once the inputs exist; before that, `input.size_mb` would be an error here.
TOTALS_THREADS = lambda wildcards, input: (
    2 if sum(Path(file).stat().st_size for file in input if Path(file).exists()) > 3e5 else 1
)
BOOTSTRAP_BYTES = lambda study, wildcards, input: limits.bootstrap_bytes(
    sizes.rows(input.cells), draws=study.draws, level=study.kept_level or 1
)


rule prepare_plots:
    """Read and check the plots."""
    input:
        files=data_files("totals", "plots", "records", "rasters"),
    output:
        plots="<results>/totals/{study}/plots.parquet",
    log:
        "<logs>/totals/{study}/prepare_plots.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "totals", reading("plots", "records")),
        runtime=10,
    params:
        settings=settings(
            "totals", *DATA_KEYS, *FORMULA_KEYS, "plots", "records", "parts", "together"
        ),
        unmeasured=from_study("totals", lambda study: study.predicts_unmeasured),
        seed=CONFIG.seed,
    script:
        "../../scripts/totals/prepare_plots.py"


rule prepare_cells:
    """Read and check the cells, in the plots' coordinates."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        files=data_files("totals", "cells", "rasters"),
    output:
        cells="<results>/totals/{study}/cells.parquet",
    log:
        "<logs>/totals/{study}/prepare_cells.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "totals", reading("cells")),
        runtime=10,
    params:
        settings=settings("totals", *DATA_KEYS, *FORMULA_KEYS, "cells", "times", "count_plots"),
    script:
        "../../scripts/totals/prepare_cells.py"


rule fit_margins:
    """Fit the zeros and the positive amounts as if the plots were independent."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
    output:
        margins="<results>/totals/{study}/margins.json",
        comparison=table(
            "totals",
            "margins.csv",
            title="Margins compared",
            caption="Each family on the scale of the data, with the plots taken as independent.",
        ),
        coefficients=table(
            "totals",
            "coefficients.csv",
            title="Regression tables",
            caption="The regressions before any shrinking, with z or t as the statistic. These standard "
            "errors ignore the spatial dependence; those under Parameters do not.",
        ),
    log:
        "<logs>/totals/{study}/fit_margins.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("totals", *MARGIN_KEYS),
    script:
        "../../scripts/totals/fit_margins.py"


rule score_plots:
    """Transform the amounts to normal scores, with the zeros jittered, and fit their variograms."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        margins="<results>/totals/{study}/margins.json",
    output:
        scores="<results>/totals/{study}/scores.parquet",
        binned="<results>/totals/{study}/variogram.csv",
        fits=table(
            "totals",
            "variogram_fit.csv",
            title="Variogram fits",
            caption="Weighted least squares on the jittered scores, as in gstat. The likelihood does "
            "not use them. One with the flag variogram_range gives no sill, share or range.",
        ),
    log:
        "<logs>/totals/{study}/score_plots.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("totals", *MARGIN_KEYS, "dependence"),
        seed=CONFIG.seed,
    script:
        "../../scripts/totals/score_plots.py"


rule fit_copula:
    """Maximise the copula likelihood, starting from the margins."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        margins="<results>/totals/{study}/margins.json",
    output:
        fit=result_file(
            "totals",
            "fit.json",
            title="Saved fit",
            caption="For krigeflow.load.",
        ),
    log:
        "<logs>/totals/{study}/fit_copula.log",
    conda:
        ENVIRONMENT
    threads: TOTALS_THREADS
    resources:
        mem_mb=memory(2000, "totals", fitting),
        runtime=60,
    params:
        settings=settings("totals", *MODEL_KEYS),
        seed=CONFIG.seed,
    script:
        "../../scripts/totals/fit_copula.py"


rule tabulate_copula_parameters:
    """The estimates, with their intervals."""
    input:
        fit="<results>/totals/{study}/fit.json",
    output:
        parameters=table(
            "totals",
            "parameters.csv",
            title="Parameters",
            caption="Estimates of the copula, with Wald intervals.",
        ),
    log:
        "<logs>/totals/{study}/tabulate_copula_parameters.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("totals", "level"),
    script:
        "../../scripts/totals/tabulate_copula_parameters.py"


rule simulate_cells:
    """One batch of the bootstrap."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        cells="<results>/totals/{study}/cells.parquet",
        fit=fit_to_predict_from,
    output:
        totals="<results>/totals/{study}/batches/{batch}.totals.parquet",
        cells="<results>/totals/{study}/batches/{batch}.cells.parquet",
    log:
        "<logs>/totals/{study}/simulate_cells.{batch}.log",
    wildcard_constraints:
        batch=r"\d+",
    conda:
        ENVIRONMENT
    threads: TOTALS_THREADS
    resources:
        mem_mb=memory(2000, "totals", BOOTSTRAP_BYTES),
        runtime=120,
    params:
        settings=settings("totals", *REGION_KEYS, "draws", "batch_size"),
        level=from_study("totals", lambda study: study.kept_level),
        seed=CONFIG.seed,
    script:
        "../../scripts/totals/simulate_cells.py"


rule predict_totals:
    """Join the batches into totals by zone and predictions by cell."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        cells="<results>/totals/{study}/cells.parquet",
        fit=fit_to_predict_from,
        shared=shared_results,
        batch_totals=from_study(
            "totals",
            lambda study: [
                f"<results>/totals/{{study}}/batches/{k}.totals.parquet"
                for k in range(study.batches)
            ],
        ),
        batch_cells=from_study(
            "totals",
            lambda study: [
                f"<results>/totals/{{study}}/batches/{k}.cells.parquet"
                for k in range(study.batches)
            ],
        ),
    output:
        totals=table(
            "totals",
            "totals.csv",
            title="Totals",
            caption="The estimate is the expected total, or for the plain estimator the median of "
            "the draws. The interval comes from the draws, and has equal tails. Beside it stands "
            "the design's own estimate, which is sound only for plots that were chosen at random.",
            when=WITH_CELLS,
        ),
        change=table(
            "totals",
            "change.csv",
            title="Change",
            caption="Each time against the one before and against the first, from joint draws.",
            when=OVER_TIME,
        ),
        distribution=table(
            "totals",
            "distribution.csv",
            title="Where the amounts lie",
            caption="The centre of gravity, in the coordinates' unit, and the summed weight of the "
            "cells that are not zero. These intervals are the model's own: they are not tied to the "
            "plots, and may cover less often than stated where the amounts are clumped.",
            when=OVER_TIME,
        ),
        predictions=result_file(
            "totals",
            "predictions.csv",
            title="Predictions",
            caption="Each cell with its mean, standard error, interval and probability of a zero.",
            when=WITH_CELLS,
        ),
        covariance=result_file(
            "totals",
            "covariance.csv",
            title="Covariance",
            caption="That of the region's log totals, between times.",
            when=WITH_CELLS,
        ),
        predicted="<results>/totals/{study}/predictions.parquet",
        draws="<results>/totals/{study}/draws.parquet",
        flags="<results>/totals/{study}/totals_flags.json",
    log:
        "<logs>/totals/{study}/predict_totals.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000, "totals", BOOTSTRAP_BYTES),
        runtime=30,
    params:
        settings=settings("totals", *REGION_KEYS, "draws", "level"),
        kept_level=from_study("totals", lambda study: study.kept_level),
    script:
        "../../scripts/totals/predict_totals.py"


rule write_totals_map:
    """Write the predictions for a GIS."""
    input:
        cells="<results>/totals/{study}/cells.parquet",
        predicted="<results>/totals/{study}/predictions.parquet",
    output:
        map=result_file(
            "totals",
            "map.{extension}",
            title="Map",
            caption="The predictions, with their CRS, for a GIS.",
            each=lambda study: {
                "extension": (
                    [suffix[1:]]
                    if (suffix := sources.map_suffix(study.plots, study.cells, study))
                    else []
                )
            },
        ),
    log:
        "<logs>/totals/{study}/write_totals_map.{extension}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    script:
        "../../scripts/totals/write_totals_map.py"


rule summarise_totals:
    """The answer, the verdict and every warning."""
    input:
        plots="<results>/totals/{study}/plots.parquet",
        fit="<results>/totals/{study}/fit.json",
        checks="<results>/totals/{study}/checks.csv",
        parameters="<results>/totals/{study}/parameters.csv",
        cells=if_cells("<results>/totals/{study}/cells.parquet"),
        estimates=if_cells("<results>/totals/{study}/estimates.csv"),
        change=if_cells("<results>/totals/{study}/change.csv"),
        flags=if_cells("<results>/totals/{study}/totals_flags.json"),
        candidates=from_study(
            "totals",
            lambda study: "<results>/totals/{study}/candidates.csv" if study.candidates else [],
        ),
    output:
        summary="<results>/totals/{study}/summary.json",
        verdict="<results>/totals/{study}/verdict.txt",
    log:
        "<logs>/totals/{study}/summarise_totals.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=10,
    params:
        settings=settings("totals", *REGION_KEYS, *METHODS_KEYS, "level", "units"),
        exhibits=exhibits("totals"),
    script:
        "../../scripts/totals/summarise_totals.py"


include: "totals_figures.smk"
include: "totals_checks.smk"
include: "totals_model.smk"
include: "design.smk"
include: "joint.smk"
include: "plan.smk"
