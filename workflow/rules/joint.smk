# A study of totals with several responses. Each is a study of its own, and these rules join them.

JOINT_KEYS = (*MODEL_KEYS, *REGION_KEYS)
of_members = lambda members, file: [f"<results>/totals/{name}/{file}" for name in members]
of_modelled = lambda members, file: lambda wildcards: of_members(
    [name for name in members if not too_rare(name)], file
)
members_settings = lambda members, *keys: [
    {key: getattr(study, key) for key in keys} for study in members.values()
]
shown = lambda folder, file, title, caption: {
    "file": file,
    "title": title,
    "caption": caption,
    "path": f"{folder}/{file}",
}

for number, parent in enumerate(PARENTS):
    members = {name: study for name, study in CONFIG.totals.items() if study.parent == parent}
    study, folder = next(iter(members.values())), f"<results>/totals/{parent}"
    if unavailable(study):
        continue
    tables, figures, files = [], [], []

    if study.cells:
        tables.append(
            shown(
                folder,
                "totals.csv",
                "Totals",
                "Those of all the responses. Parts add up to their whole in every zone.",
            )
        )
        files.append(
            shown(
                folder,
                "covariance.csv",
                "Covariance",
                "That of the region's log totals, between responses and between times.",
            )
        )
        if study.ratios:
            tables.append(
                shown(folder, "ratios.csv", "Ratios", "The intervals come from joint draws.")
            )

        rule:
            """Join the responses' draws into totals, parts and ratios."""
            name:
                f"join_responses_{number}"
            input:
                **{
                    f"{kind}_{batch}": of_modelled(members, f"batches/{batch}.{kind}.parquet")
                    for kind in ("totals", "cells")
                    for batch in range(study.batches)
                },
                plots=of_members(members, "plots.parquet"),
                cells=of_members(members, "cells.parquet"),
                graph=[f"{folder}/fit.json"] if study.graph else [],
                fits=of_modelled(members, "fit.json"),
            output:
                totals=page(f"{folder}/totals.csv"),
                ratios=f"{folder}/ratios.csv",
                covariance=f"{folder}/covariance.csv",
                predicted=f"{folder}/predictions.parquet",
                draws=f"{folder}/draws.parquet",
                flags=f"{folder}/totals_flags.json",
            log:
                f"<logs>/totals/{parent}/join_responses.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory(2000 + 100 * len(members)),
                runtime=60,
            params:
                members=members_settings(members, *JOINT_KEYS),
                modelled=lambda wildcards, names=list(members): [not too_rare(n) for n in names],
                settings={
                    key: getattr(study, key)
                    for key in ("parts", "ratios", "draws", "batch_size", "level")
                },
                kept_level=study.kept_level,
                seed=CONFIG.seed,
            script:
                "../../scripts/totals/join_responses.py"

    if study.graph:
        tables.append(
            shown(
                folder,
                "parameters.csv",
                "Parameters",
                "Those of the joint fit, with Wald intervals. An amplitude is the slope of the "
                "effect's normal score on its cause's. An effect's shares and ranges are those of "
                "what its causes leave.",
            )
        )
        figures.append(
            shown(
                folder,
                "figures/graph.png",
                "The graph",
                "Each edge with its amplitude: dashed if that is negative, and grey if its "
                "interval holds zero.",
            )
        )
        files.append(shown(folder, "fit.json", "Saved fit", "For krigeflow.load."))

        rule:
            """Fit the responses of the graph together, starting from their separate fits."""
            name:
                f"fit_graph_{number}"
            input:
                plots=of_members(members, "plots.parquet")[0],
                fits=of_modelled(members, "fit.json"),
            output:
                fit=f"{folder}/fit.json",
            log:
                f"<logs>/totals/{parent}/fit_graph.log",
            conda:
                ENVIRONMENT
            threads: TOTALS_THREADS
            resources:
                mem_mb=memory(3000),
                runtime=120,
            params:
                members=members_settings(members, *MODEL_KEYS),
                settings={"graph": study.graph},
            script:
                "../../scripts/totals/fit_graph.py"

        rule:
            """The estimates of the joint fit, with their intervals."""
            name:
                f"tabulate_graph_parameters_{number}"
            input:
                fit=f"{folder}/fit.json",
            output:
                parameters=f"{folder}/parameters.csv",
                amplitudes=f"{folder}/amplitudes.csv",
            log:
                f"<logs>/totals/{parent}/tabulate_graph_parameters.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory(2000),
                runtime=10,
            params:
                settings={"level": study.level},
            script:
                "../../scripts/totals/tabulate_graph_parameters.py"

        rule:
            """The graph with its amplitudes."""
            name:
                f"draw_totals_graph_{number}"
            input:
                amplitudes=f"{folder}/amplitudes.csv",
            output:
                **shared_figure(
                    figures[0]["path"],
                    category="totals",
                    title=f"The graph of {parent}",
                    caption=figures[0]["caption"],
                ),
            log:
                f"<logs>/totals/{parent}/draw_totals_graph.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory(1000),
                runtime=10,
            params:
                settings={"level": study.level},
                figures=FIGURES,
            script:
                "../../scripts/totals/draw_totals_graph.py"

    if study.graph and study.folds:
        tables.append(
            shown(
                folder,
                "validation.csv",
                "Cross-validation",
                "Random folds of whole plots, with all their responses. The column crps_alone is "
                "the score of each response's separate fit, and lower is better.",
            )
        )

        rule:
            """Refit the graph without each fold, and predict it."""
            name:
                f"cross_validate_graph_{number}"
            input:
                fit=f"{folder}/fit.json",
            output:
                validation=f"{folder}/validation.csv",
            log:
                f"<logs>/totals/{parent}/cross_validate_graph.log",
            conda:
                ENVIRONMENT
            threads: TOTALS_THREADS
            resources:
                mem_mb=memory(3000),
                runtime=240,
            params:
                settings={"folds": study.folds, "level": study.level},
                seed=CONFIG.seed,
            script:
                "../../scripts/totals/cross_validate_graph.py"

    JOINT_FILES.extend(each["path"] for each in (*tables, *files))
    if study.related:

        rule:
            """What the responses say together."""
            name:
                f"summarise_responses_{number}"
            input:
                shown=[each["path"] for each in (*tables, *figures)],
                fit=[f"{folder}/fit.json"] if study.graph else [],
                validation=[f"{folder}/validation.csv"] if study.graph and study.folds else [],
                ratios=[f"{folder}/ratios.csv"] if study.cells else [],
                flags=[f"{folder}/totals_flags.json"] if study.cells else [],
            output:
                summary=f"{folder}/summary.json",
            log:
                f"<logs>/totals/{parent}/summarise_responses.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory(2000),
                runtime=10,
            params:
                settings={"level": study.level, "parts": study.parts},
                exhibits={
                    "kind": "totals",
                    "study": parent,
                    "tables": tables,
                    "figures": figures,
                    "files": files,
                },
            script:
                "../../scripts/totals/summarise_responses.py"
