# The report; and, for a config with `published`, the scorecard, notebooks and teaching figures.

from krigeflow.reproduction.published import Published

TEACHING = {
    "probability_transform": {
        "title": "The probability transform",
        "caption": "Read from the vertical axis, the thin lines turn evenly spaced probabilities "
        "into values of Y, for either margin. The way back, F(Y), is uniform only where F is "
        "continuous.",
    },
    "zero_inflated_margin": {
        "title": "The zero-inflated margin",
        "caption": "The distribution function jumps by p, the probability of a zero. The copula "
        "talk removes the jump by spreading the zeros over (0, ε), here drawn far too wide. The "
        "default method keeps it, and treats a zero's normal score as censored.",
    },
    "dependence_models": {
        "title": "Variogram, covariance and correlation",
        "caption": "Three views of one exponential model. The nugget makes each jump at distance "
        "zero, where the dot is the value and the ring is the limit. The spatial share is the "
        "partial sill over the sill.",
    },
    "dependence_levels": {
        "title": "Three levels of dependence",
        "caption": "The correlation functions of the copula talk's simulation, with a range of "
        "25 km, and beside each a field of normal scores that has it. The three fields share their "
        "random numbers.",
    },
}
FINISHED = lambda: {f"{kind}.{name}": getattr(CONFIG, kind)[name] for kind, name in runnable()}
PUBLISHED_FILE = []

if CONFIG.published:
    folder = Path() if RUN.in_module() else Path(RUN.config_files()[0]).parent.resolve()
    PUBLISHED_FILE = os.path.relpath(folder / CONFIG.published)
    try:
        PUBLISHED = Published.load(PUBLISHED_FILE)
    except InputError as error:
        stop_on(str(error).splitlines())
    NOTEBOOKS = PUBLISHED.notebooks
    NOTEBOOK_FILES = [page(f"<results>/notebooks/{name}.ipynb") for name in NOTEBOOKS]

    rule draw_teaching_figures:
        """The figures that explain the ideas."""
        output:
            **{
                f"{name}_{suffix}": path
                for name, words in TEACHING.items()
                for suffix, path in shared_figure(
                    f"<results>/teaching/{name}.png", category="teaching", **words
                ).items()
            },
        log:
            "<logs>/report/draw_teaching_figures.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(1000),
            runtime=10,
        params:
            seed=CONFIG.seed,
            figures=FIGURES,
        script:
            "../../scripts/report/draw_teaching_figures.py"

    rule execute_notebook:
        """Walk through one talk, with the results of its studies."""
        input:
            notebook=str(WORKFLOW_ROOT / "workflow/notebooks/{notebook}.ipynb"),
            results=lambda wildcards: [
                file
                for file in study_results()
                if ".".join(Path(file).parts[1:3]) in NOTEBOOKS[wildcards.notebook]
            ],
        output:
            notebook="<results>/notebooks/{notebook}.ipynb",
        log:
            "<logs>/report/execute_notebook.{notebook}.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(2000),
            runtime=10,
        params:
            finished=lambda wildcards: [
                study for study in NOTEBOOKS[wildcards.notebook] if study in FINISHED()
            ],
        script:
            "../../scripts/report/execute_notebook.py"

    rule score_published:
        """Test each published claim, and set each published number beside our own."""
        input:
            published=PUBLISHED_FILE,
            results=lambda wildcards: [f"<results>/{file}" for file in PUBLISHED.files(FINISHED())],
        output:
            scorecard=captioned(
                page("<results>/scorecard.csv"),
                "reproduction",
                "Scorecard",
                "Each published number beside ours, with the reason for any difference.",
            ),
            claims=captioned(
                "<results>/claims.csv",
                "reproduction",
                "Claims",
                "What each source claims, and whether our results confirm it.",
            ),
        log:
            "<logs>/report/score_published.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(1000),
            runtime=10,
        params:
            settings=lambda wildcards: {
                key: study.model_dump(mode="json") for key, study in FINISHED().items()
            },
            skipped=lambda wildcards: dict(SKIPPED),
        script:
            "../../scripts/report/score_published.py"

    rule scorecard:
        """The scorecard, with no more of each study than it reads."""
        input:
            "<results>/scorecard.csv",

    rule notebooks:
        """The executed notebooks."""
        input:
            NOTEBOOK_FILES,


rule write_report:
    """Gather every study's summary, figures and tables into one page."""
    input:
        summaries=lambda wildcards: summaries(),
        exhibits=lambda wildcards: list(declared_files(KINDS, ["tables", "figures"])),
        teaching=SHARED_FIGURES,
        league=[f"<results>/{each['file']}" for each in LEAGUE.values() if LEAGUES],
        published=PUBLISHED_FILE,
        scorecard="<results>/scorecard.csv" if CONFIG.published else [],
        claims="<results>/claims.csv" if CONFIG.published else [],
    output:
        report=page("<results>/report.html"),
    log:
        "<logs>/report/write_report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=20,
    params:
        config=lambda wildcards: config,
        seed=CONFIG.seed,
        skipped=lambda wildcards: dict(SKIPPED),
        league=[each for each in LEAGUE.values() if LEAGUES],
        teaching=[
            {"file": f"teaching/{name}.png", **words}
            for name, words in (TEACHING if CONFIG.published else {}).items()
        ],
    script:
        "../../scripts/report/write_report.py"
