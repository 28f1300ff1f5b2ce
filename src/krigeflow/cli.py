"""The ``krigeflow`` command."""

import argparse
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import krigeflow
from krigeflow.problems import InputError

_PACKAGE = Path(__file__).resolve().parent
_TEMPLATE = _PACKAGE / "template"


def workflow_root() -> Path:
    """The folder of the Snakefile: inside the installed package, or else the checkout."""
    packaged = _PACKAGE / "pipeline"
    return packaged if packaged.is_dir() else _PACKAGE.parent.parent


def init(folder: Path) -> None:
    """Write a commented config and example data."""
    files = sorted(path for path in _TEMPLATE.iterdir() if path.is_file())
    if taken := [file.name for file in files if os.path.lexists(folder / file.name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Nothing was written: name another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    print(f"Wrote {', '.join(file.name for file in files)} in {folder}.")
    print(f"Next: krigeflow run {shlex.quote(str(folder / 'config.yaml'))}")


def check(config: Path) -> None:
    """Validate a config and its data, and list all problems at once."""
    from krigeflow.config.checking import check_data, unavailable
    from krigeflow.config.loading import refuse, review_files

    review = review_files([config])
    studies = []
    for kind, name, study in review.config.studies():
        if reason := unavailable(study):
            print(f"Warning: {kind}.{name} would be skipped: {reason}")
        else:
            studies.append((kind, name, study))
    findings = check_data(studies, review.config.seed)
    for warning in findings.warnings:
        print(f"Warning: {warning}")
    refuse([*review.problems, *findings.problems])
    names = ", ".join(f"{kind}.{name}" for kind, name, _ in studies)
    print(f"No problems found. Ready to run: {names or 'nothing'}.")


def run(config: Path, arguments: Sequence[str]) -> None:
    """Run the studies in a config, and write results/ beside it."""
    root = workflow_root()
    command = [
        *(sys.executable, "-m", "snakemake"),
        *("--configfile", str(config.absolute())),
        *("--directory", str(config.parent.absolute())),
        *("--snakefile", str(root / "Snakefile")),
        *arguments,
    ]
    os.execv(sys.executable, command)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="krigeflow")
    parser.add_argument("--version", action="version", version=f"krigeflow {krigeflow.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help=init.__doc__).add_argument("folder", type=Path)
    commands.add_parser("check", help=check.__doc__).add_argument("config", type=Path)
    runner = commands.add_parser("run", help=run.__doc__)
    runner.add_argument("config", type=Path)
    runner.add_argument("arguments", nargs=argparse.REMAINDER)
    given = parser.parse_args(argv)
    try:
        if given.command == "init":
            init(given.folder)
        elif given.command == "check":
            check(given.config)
        else:
            run(given.config, given.arguments)
    except InputError as error:
        sys.exit(str(error))
