# What happens before the first job and after the last.

import atexit
import time
from contextlib import chdir

from krigeflow.runner import fork_server, manifest
from krigeflow.runner.cluster import largest_node
from krigeflow.runner.fingerprint import fingerprint
from krigeflow.runner.internals import DEFAULT_RATE_LIMIT
from krigeflow.runner.last_words import say_last_words
from krigeflow.runner.locks import take_over_from_killed_run
from krigeflow.studies.checking import check_data
from krigeflow.studies.outlines import check_outlines
from krigeflow.support.memory import allowance, planning_for


def depend_on_code():
    """Give each script's rule the param `code`. Snakemake watches no module that a script imports."""
    RUN.add_param("code", fingerprint, WORKFLOW_ROOT / "workflow" / "rules")


def studies_of(jobs):
    """The kind, name and settings of the studies to which the jobs' outputs belong."""
    folders = {place_of(file) for job in jobs for file in job.outputs}
    return [
        (kind, name, study)
        for kind, name, study in CONFIG.studies()
        if {(kind, name), (kind, getattr(study, "parent", None))} & folders
    ]


def check_pending_studies():
    """Snakemake deletes a job's outputs before it starts, so bad data must be caught before."""
    stop_on(check_outlines(CONFIG.figures))
    if not only_redrawing():
        with planning_for(allowance() if RUN.runs_locally() else largest_node()):
            stop_on(check_data(studies_of(RUN.pending_jobs()), CONFIG.seed).problems)


def fork_local_jobs():
    """Snakemake starts a script with `sys.executable`, unless the job has its own environment."""
    if RUN.runs_locally():
        sys.executable = fork_server.shared() or sys.executable


def schedule_without_timers():
    """Under a rate limit, each finished job leaves a timer that goes through all the waiting jobs
    every second, for the rest of the run. A cluster's limit stays, and so does the user's own.
    """
    if RUN.runs_locally() and RUN.rate_limit() == DEFAULT_RATE_LIMIT:
        RUN.lift_rate_limit()


def write_manifest(folder, origins):
    """Snakemake has left the run's `folder` by the time of the exit."""
    if not RUN.has_started():
        return
    try:
        with chdir(folder):
            manifest.update(
                origins,
                RUN.up_to_date(),
                succeeded=not RUN.pending_jobs(),
                everything=RUN.includes("all") or RUN.includes("papers"),
                skipped=SKIPPED,
            )
    except OSError as error:
        print(f"Warning: {origins.manifest} waits for the next run: {error}", file=sys.stderr)


if not (RUN.in_job() or RUN.in_module()):
    take_over_from_killed_run(Path(".snakemake"))
    # At exit, since Snakemake calls no `onsuccess` when there was nothing to do.
    atexit.register(
        say_last_words,
        RUN,
        Path.cwd(),
        results=RESULTS,
        studies=[(kind, name) for kind, name, _ in CONFIG.studies()]
        + [("totals", parent) for parent in RELATED],
        skipped=SKIPPED,
        pages=PAGES,
        since=time.time(),
    )
    atexit.register(
        write_manifest,
        Path.cwd(),
        manifest.Origins(RUN.config_files(), RUN.config_overrides(), CONFIG),
    )


def interpreter_without_spaces():
    """Snakemake starts scripts with the interpreter's path unquoted, so reach it by a link."""
    link = Path(SCRATCH.name, "environment")
    link.symlink_to(sys.prefix)
    return str(link / Path(sys.executable).relative_to(sys.prefix))


if " " in sys.prefix and sys.executable.startswith(sys.prefix):
    sys.executable = interpreter_without_spaces()
