"""Everything that krigeflow takes from Snakemake beyond its documented interface.

A new Snakemake can break only this file, and ``tests/workflow/test_internals.py`` then names the
attribute. Snakemake has no documented way to do any of these things.
"""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DEFAULT_RATE_LIMIT = (100, 1.0)


def command_line() -> Namespace:
    """The options and targets of this run. Snakemake tells a Snakefile only after reading it."""
    from snakemake.cli import get_argument_parser

    return get_argument_parser().parse_known_args(sys.argv[1:])[0]


def profile_file(name: str) -> Path | None:
    """The file that ``--profile name`` would read."""
    from snakemake.cli import get_profile_dir

    found = get_profile_dir(name)
    return found[1] if found else None


def profile_options(file: Path) -> dict[str, Any]:
    """What a profile sets, with its templates filled in."""
    from snakemake.profiles import ProfileConfigFileParser

    with file.open(encoding="utf-8") as stream:
        return dict(ProfileConfigFileParser().parse(stream))


@dataclass(frozen=True)
class Job:
    """The files of one job."""

    outputs: tuple[str, ...]
    logs: tuple[str, ...]


class Internals:
    """A view of a Snakefile's globals ``workflow`` and ``rules``."""

    def __init__(self, workflow: Any, rules: Any) -> None:
        self._workflow, self._rules = workflow, rules

    def current_folder(self) -> Path:
        """The folder of the rule file that is being read."""
        return Path(str(self._workflow.current_basedir))

    def results_folder(self) -> Path:
        """What ``<results>`` stands for. A main workflow may have set it for its module."""
        return Path(self._workflow.pathvars.apply("<results>"))

    def in_module(self) -> bool:
        """Whether the rules that are being read are a module of another workflow."""
        return not self._workflow.modifier.is_main_snakefile()

    def in_job(self) -> bool:
        """Whether this Snakemake was started by another, to run one job."""
        return not self._workflow.is_main_process

    def runs_locally(self) -> bool:
        """Whether the jobs run on this machine."""
        return self._workflow.local_exec

    def config_files(self) -> list[Path]:
        """Those of ``--configfile``."""
        return list(self._workflow.config_settings.configfiles)

    def config_overrides(self) -> dict[str, Any]:
        """The keys of ``--config``."""
        return self._workflow.config_settings.config

    def use_config_file(self, path: Path) -> None:
        """Record a file as if it had been on the command line, so that cluster jobs read it too."""
        _replace(self._workflow.config_settings, "configfiles", [path])

    def has_rule(self, name: str) -> bool:
        """Whether a rule of this name has been read."""
        return self._rules.has(name)

    def is_only_target(self, name: str) -> bool:
        """Whether the run asks for this rule alone, under any name that a main workflow gave it."""
        targets = set(self._workflow.dag_settings.targets)
        return self.has_rule(name) and targets == {getattr(self._rules, name).rule.name}

    def add_param(self, name: str, of_script: Callable[[Path], str], folder: Path) -> None:
        """Give a param to every rule that has a script and whose rule file lies in ``folder``."""
        for rule in self._workflow.rules:
            # A module that is used twice comes by its earlier rules again.
            new = name not in rule.params.keys()  # noqa: SIM118
            if new and rule.script and Path(str(rule.basedir)) == folder:
                rule.set_params(**{name: of_script(folder / rule.script)})

    def ignore_changes(self) -> None:
        """Rerun no job for a change of its params, code or inputs."""
        _replace(self._workflow.dag_settings, "rerun_triggers", frozenset())

    def force(self, files: Iterable[str]) -> None:
        """Make these files again."""
        self._workflow.dag.forcefiles.update(files)

    def rate_limit(self) -> tuple[int, float] | None:
        """The most jobs that the scheduler starts, and in how many seconds."""
        limiter = self._workflow.scheduler.job_rate_limiter
        return limiter and (limiter.max_jobs, limiter.timespan)

    def lift_rate_limit(self) -> None:
        """Start jobs at any rate, for which Snakemake has no option."""
        _replace(self._workflow.scheduler, "job_rate_limiter", None)

    def has_started(self) -> bool:
        """Whether the run came to its jobs, as a dry run, a listing or a refused one does not."""
        return self._workflow.scheduler is not None and not self._workflow.dryrun

    def jobs(self) -> list[Job]:
        """All that the targets need, whether or not they are up to date."""
        return _plain(self._workflow.dag.jobs)

    def pending_jobs(self) -> list[Job]:
        """Those that must run and have not finished."""
        return _plain(self._workflow.dag.needrun_jobs())

    def up_to_date(self) -> dict[str, dict[str, Any]]:
        """Each output that needs no more work, with the params that the config gives its job."""
        finished = set(self._workflow.dag.jobs) - set(self._workflow.dag.needrun_jobs())
        return {str(file): dict(job.params.items()) for job in finished for file in job.output}

    def includes(self, rule: str) -> bool:
        """Whether the targets need a job of this rule."""
        return any(job.rule.name == rule for job in self._workflow.dag.jobs)


def _plain(jobs: Iterable[Any]) -> list[Job]:
    return [Job(tuple(map(str, job.output)), tuple(map(str, job.log))) for job in jobs]


def _replace(holder: object, name: str, value: object) -> None:
    """Setting an attribute that Snakemake has dropped would silently do nothing."""
    getattr(holder, name)
    setattr(holder, name, value)
