from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"


# TEMPORARY
for part in (*KINDS, "report"):
    if (WORKFLOW_ROOT / f"workflow/rules/{part}.smk").exists():

        include: f"workflow/rules/{part}.smk"


include: "workflow/rules/targets.smk"


rule all:
    """Every study whose data can be had, and the report."""
    default_target: True
    input:
        everything,


onstart:
    check_pending_studies()
