"""A guard against getting slower than the last release, which `make benchmark` installs.

Both versions run each case in turn, in new processes. It fails if the median of the current
code's times is over a tenth above the release's.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import release_tasks as tasks
from harness import ROOT, Measurement, measure, measure_call, write
from large_plots import COMMON, COVARIATES, FORMULA, shuffled

from krigeflow import io

SLOWEST = 1.1
CORES = 2


@dataclass(frozen=True)
class Version:
    """A checkout, and the Python that has it installed."""

    root: Path
    python: Path

    def krigeflow(self, *arguments: str | Path) -> Measurement:
        """Run its command."""
        return measure([self.python, "-m", "krigeflow", *arguments])

    def call(self, task: Callable[..., Any], threads: int, **arguments: Any) -> Measurement:
        """The task's own times, and the memory of its whole process."""
        cost = measure_call(task, python=self.python, threads=threads, **arguments)
        return replace(cost, **cost.value or {})


RELEASE = Version(ROOT / ".venv/release", ROOT / ".venv/release/.venv/bin/python")
CURRENT = Version(ROOT, Path(sys.executable))


def tutorial(version: Version, folder: Path) -> Measurement:
    """The example of `krigeflow init`, from the file to the report."""
    version.krigeflow("init", folder / "tutorial")
    config = folder / "tutorial" / "config.yaml"
    # The first start of a version finds nothing in the caches.
    version.krigeflow("run", config, "--dry-run")
    return version.krigeflow("run", config, "--cores", str(CORES))


def cod(version: Version, folder: Path) -> Measurement:
    """Nine years of Pacific cod on one core: the fit, and 1,000 draws of each year's total."""
    files = {"hauls": "pacific_cod", "grid": "queen_charlotte_grid"}
    for key, name in files.items():
        io.read_table(f"download:{name}").to_parquet(folder / key)
    return version.call(tasks.cod, 1, **{key: str(folder / key) for key in files})


def large_fit(version: Version, folder: Path) -> Measurement:
    """The zero-inflated fit to the southeastern inventory, with its standard errors."""
    shuffled()[["x", "y", COMMON, *COVARIATES]].to_parquet(plots := folder / "plots")
    return version.call(tasks.large_fit, CORES, plots=str(plots), response=COMMON, terms=FORMULA)


def make(version: Version, folder: Path) -> Measurement:
    """`make` after the install and the downloads, with each version's own studies."""
    version.krigeflow("check", version.root / "config/config.yaml")
    # The variables of the make that started the benchmark must not reach this one.
    command = ["make", f"ARGS=--directory {folder} --cores {CORES}"]
    return measure(command, cwd=version.root, env={"MAKEFLAGS": ""})


GUARDED = [tutorial, cod, large_fit]
CASES = {case.__name__: case for case in (*GUARDED, make)}


def compare(name: str, rounds: int) -> dict[str, Any]:
    """The medians of rounds that alternate between the versions."""

    def run(version: Version) -> Measurement:
        with tempfile.TemporaryDirectory() as folder:
            return CASES[name](version, Path(folder))

    runs = [[run(RELEASE), run(CURRENT)] for _ in range(rounds)]
    row: dict[str, Any] = {"case": name}
    for cost in ("seconds", "cpu_seconds", "peak_mb"):
        release, current = np.median([[getattr(each, cost) for each in two] for two in runs], 0)
        row |= {cost: round(current, 1), f"{cost}_ratio": round(current / release, 3)}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all but make")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case '{unknown[0]}'. Choose from {', '.join(CASES)}.")
    if not RELEASE.python.exists():
        parser.error("the release is not installed. Start with 'make benchmark'.")
    for version in (RELEASE, CURRENT):
        measure([version.python, "-m", "compileall", "-q", version.root / "src"])
        version.call(tasks.warm_up, CORES)
    names = options.cases or [case.__name__ for case in GUARDED]
    write("release", rows := [compare(name, options.rounds) for name in names])
    if slower := [row["case"] for row in rows if row["seconds_ratio"] > SLOWEST]:
        sys.exit(f"Over a tenth slower than the release: {', '.join(slower)}.")


if __name__ == "__main__":
    main()
