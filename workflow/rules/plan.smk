# The next survey of each study of totals that has a `plan`. One plan serves all its responses.

from importlib.util import find_spec

PLAN_FIGURES = {
    "precision": (
        "The expected error",
        "Each design's expected error against the number of plots. At most 12 responses are drawn.",
    ),
    "plots": ("The planned plots", "The dots are the plots, over each cell's chance."),
}

for number, planned in enumerate(PLANNED):
    members = {
        name: study for name, study in CONFIG.totals.items() if planned == (study.parent or name)
    }
    study, folder = next(iter(members.values())), f"<results>/totals/{planned}/plan"
    if unavailable(study):
        continue
    mapped = study.cells.map != "none" and study.coordinates.y and find_spec("geopandas")
    tables = [
        shown(
            folder,
            "precision.csv",
            "The expected error",
            "The column cv is the root mean squared error as a share of the total. A row that is "
            "needed has the fewest plots that reach the target.",
        )
    ]
    files = [
        shown(folder, f"plots.{extension}", "The planned plots", "With chances and design weights.")
        for extension in ["csv", *(["gpkg"] if mapped else [])]
    ]
    figures = {
        name: shown(folder, f"figures/{name}.png", *words) for name, words in PLAN_FIGURES.items()
    }
    JOINT_FILES.extend(each["path"] for each in (*tables, *files))

    rule:
        """The next survey's expected error, and its plots."""
        name:
            f"plan_survey_{number}"
        input:
            plots=of_members(members, "plots.parquet")[0],
            cells=of_members(members, "cells.parquet")[0],
            fits=of_modelled(members, "fit.json"),
        output:
            precision=tables[0]["path"],
            plots=files[0]["path"],
            map=[each["path"] for each in files[1:]],
            chances=f"{folder}/chances.parquet",
            summary=f"{folder}/summary.json",
        log:
            f"<logs>/totals/{planned}/plan_survey.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(3000),
            runtime=60,
        params:
            settings={key: getattr(study, key) for key in ("plan", *REGION_KEYS)}
            | {"response": [each.response[0] for each in members.values()]},
            name=planned,
            seed=CONFIG.seed,
            exhibits={
                "kind": "totals",
                "study": f"{planned}/plan",
                "tables": tables,
                "figures": list(figures.values()),
                "files": files,
            },
        script:
            "../../scripts/totals/plan_survey.py"

    rule:
        """The expected error, and the map of the planned plots."""
        name:
            f"draw_plan_{number}"
        input:
            precision=tables[0]["path"],
            chances=f"{folder}/chances.parquet",
            outlines=OUTLINES,
        output:
            **{
                name: list(
                    shared_figure(
                        each["path"],
                        category="totals",
                        title=f"{each['title']} of {planned}",
                        caption=each["caption"],
                    ).values()
                )
                for name, each in figures.items()
            },
        log:
            f"<logs>/totals/{planned}/draw_plan.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(2000),
            runtime=10,
        params:
            cv=study.plan.cv,
            figures=FIGURES,
        script:
            "../../scripts/totals/draw_plan.py"
