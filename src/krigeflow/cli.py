"""The ``krigeflow`` command."""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryFile
from typing import NoReturn

import krigeflow
from krigeflow.problems import InputError
from krigeflow.starter.project import start_example, start_from_table

_PACKAGE = Path(__file__).resolve().parent


def workflow_root() -> Path:
    """The folder of the Snakefile: inside the installed package, or else the checkout."""
    packaged = _PACKAGE / "pipeline"
    return packaged if packaged.is_dir() else _PACKAGE.parent.parent


def init(
    folder: Path, table: Path | None = None, cells: Path | None = None, response: str | None = None
) -> None:
    """Write a commented config, for example data or for your own table."""
    if table is not None:
        start_from_table(folder, table, cells, response)
    elif cells or response:
        raise InputError("'--cells' and '--response' go with '--table', which names your plots.")
    else:
        start_example(folder, workflow_root() / "resources")


def check(config: Path) -> None:
    """Validate a config and its data, and list all problems at once."""
    from krigeflow.config.loading import refuse, review_files
    from krigeflow.studies.checking import check_data, unavailable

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


def run(config: Path, arguments: Sequence[str]) -> NoReturn:
    """Run the studies in a config, and write results/ beside it."""
    from krigeflow.config.reading import read_yaml

    # Snakemake reads the file before the workflow does, and explains its faults less well.
    read_yaml(config)
    if not any(argument.startswith(("-d", "--directory")) for argument in arguments):
        _require_writable(config.absolute().parent)
    root = workflow_root()
    profiles = root / "workflow" / "profiles"
    command = [
        *(sys.executable, "-m", "snakemake"),
        *("--configfile", str(config.absolute())),
        *("--directory", str(config.absolute().parent)),
        *("--workflow-profile", str(profiles / "default" / "config.yaml")),
        *("--snakefile", str(root / "Snakefile")),
        *_with_bundled_profiles(arguments, profiles),
    ]
    os.execv(sys.executable, command)


def _require_writable(folder: Path) -> None:
    """Snakemake meets a folder that it cannot write to with a traceback."""
    for name in ("results", "logs", ".snakemake"):
        needed = folder / name if os.path.lexists(folder / name) else folder
        try:
            TemporaryFile(dir=needed).close()
        except OSError as error:
            raise InputError(
                f"{needed} cannot be written: {error.strerror}. The results go beside the config, "
                "so copy it to a folder of your own, or add '--directory FOLDER'."
            ) from None


def _with_bundled_profiles(arguments: Sequence[str], profiles: Path) -> Iterator[str]:
    """``--profile slurm`` means the bundled profile, unless the user has one of that name."""
    for before, argument in pairwise(["", *arguments]):
        if before == "--profile" and (profiles / argument).is_dir():
            from snakemake.cli import get_profile_dir

            yield argument if get_profile_dir(argument) else str(profiles / argument)
        else:
            yield argument


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="krigeflow",
        description="Regional totals, likelihood kriging and causal spatial models.",
        epilog=f"Every key of a config is described in {workflow_root() / 'config' / 'README.md'}",
    )
    parser.add_argument("--version", action="version", version=f"krigeflow {krigeflow.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    starter, checker, runner = (
        commands.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        for command in (init, check, run)
    )
    starter.add_argument("folder", metavar="DIR", type=Path, help="made if it does not exist")
    starter.add_argument("--table", metavar="FILE", type=Path, help="your plots, not the example")
    starter.add_argument("--cells", metavar="FILE", type=Path, help="a table or a GeoTIFF of cells")
    starter.add_argument("--response", metavar="COLUMN", help="what to add up; by default a guess")
    for command in (checker, runner):
        command.add_argument("config", metavar="CONFIG", type=_config_file, help="a YAML file")
    runner.add_argument(
        "arguments",
        metavar="...",
        nargs=argparse.REMAINDER,
        help="targets (totals, kriging, causal, simulation, figures) and options of Snakemake, "
        "such as --dry-run, --cores 1 or --profile slurm",
    )
    return parser


def _config_file(text: str) -> Path:
    """A folder stands for the config that ``init`` writes in it."""
    path = Path(text)
    return path / "config.yaml" if path.is_dir() else path


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    given = _parser().parse_args(argv)
    try:
        if given.command == "init":
            init(given.folder, given.table, given.cells, given.response)
        elif given.command == "check":
            check(given.config)
        else:
            run(given.config, given.arguments)
    except InputError as error:
        sys.exit(str(error))
