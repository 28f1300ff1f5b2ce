# What happens before the first job and after the last.

import atexit

from krigeflow.studies.checking import check_data
from krigeflow.fingerprint import fingerprint
from krigeflow.locks import take_over_from_killed_run
from krigeflow.report.closing import closing_summary, failure_summary


def depend_on_code():
    """Give each script's rule the param `code`. Snakemake watches no module that a script imports."""
    for each in workflow.rules:
        if each.script and Path(str(each.basedir)) == WORKFLOW_ROOT / "workflow" / "rules":
            # A module that is used twice comes by its earlier rules again.
            if "code" not in each.params.keys():
                each.set_params(code=fingerprint(Path(str(each.basedir), each.script)))


def studies_of(jobs):
    """The kind, name and settings of the studies to which the jobs' outputs belong."""
    folders = {Path(file).parts[1:3] for job in jobs for file in job.output}
    return [each for each in CONFIG.studies() if each[:2] in folders]


def check_pending_studies():
    """Snakemake deletes a job's outputs before it starts, so bad data must be caught before."""
    if not only_redrawing():
        stop_on(check_data(studies_of(workflow.dag.needrun_jobs()), CONFIG.seed).problems)


def say_last_words(folder):
    """Runs at exit, since Snakemake calls no `onsuccess` when there was nothing to do."""
    if getattr(workflow, "scheduler", None) is None or workflow.dryrun:
        return
    if unfinished := list(workflow.dag.needrun_jobs()):
        logs = [folder / log for job in unfinished for log in job.log]
        since = workflow.start_time.timestamp()
        print(failure_summary(logs, since=since), end="", file=sys.stderr)
        return
    made = {str(file) for job in workflow.dag.jobs for file in job.output}
    finished = [f"results/{kind}/{name}/summary.json" for kind, name, _ in CONFIG.studies()]
    text = closing_summary(
        [folder / file for file in finished if file in made],
        SKIPPED,
        [folder / file for file in PAGES if file in made],
    )
    print(text, end="")


if workflow.is_main_process and workflow.modifier.is_main_snakefile():
    take_over_from_killed_run(Path(".snakemake"))
    atexit.register(say_last_words, Path.cwd())


def interpreter_without_spaces():
    """Snakemake starts scripts with the interpreter's path unquoted, so reach it by a link."""
    link = Path(SCRATCH.name, "environment")
    link.symlink_to(sys.prefix)
    return str(link / Path(sys.executable).relative_to(sys.prefix))


if " " in sys.prefix and sys.executable.startswith(sys.prefix):
    sys.executable = interpreter_without_spaces()
