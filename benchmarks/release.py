"""The current code beside the last release, which `make benchmark` installs in .venv/release.

Both run each task in turn, in a new process. A ratio is the current figure over its baseline,
which is the release's unless the row names another.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import large_peer
import numpy as np
import pandas as pd
import release_tasks as tasks
from harness import ROOT, Measurement, measure, measure_call, write
from large_plots import ALL_PLOTS, COMMON, COVARIATES, FORMULA, HELD_OUT, grid, shuffled

from krigeflow import Coordinates, io
from krigeflow.support.streams import stream
from krigeflow.survey.scores import crps

Row = dict[str, Any]
COSTS = ("seconds", "cpu_seconds", "peak_mb")
INVENTORY = ["x", "y", COMMON, *COVARIATES]
INVENTORY_MODEL: Row = {"response": COMMON, "terms": FORMULA, "settings": {"margin": "gamma"}}


@dataclass(frozen=True)
class Version:
    """A checkout, and the Python that has it installed."""

    name: str
    root: Path
    python: Path


RELEASE = Version("release", ROOT / ".venv/release", ROOT / ".venv/release/.venv/bin/python")
CURRENT = Version("current", ROOT, Path(sys.executable))
VERSIONS = (RELEASE, CURRENT)


@dataclass(frozen=True)
class Bench:
    """A folder for the tables and fits that the cases share, and how large the cases are."""

    folder: Path
    threads: int
    cap: float
    tiny: bool
    rounds: int

    def size(self, full: int, tiny: int) -> int:
        """One size or the other."""
        return tiny if self.tiny else full

    def file(self, name: str, table: pd.DataFrame) -> str:
        """The table as a file that both versions read alike."""
        path = self.folder / f"{name}.parquet"
        table.reset_index(drop=True).to_parquet(path)
        return str(path)

    def saved(self, version: Version, name: str) -> str:
        """Where a version keeps its fit of this name."""
        return str(self.folder / f"{version.name}.{name}.json")

    def call(self, version: Version, task: Callable[..., Any], **arguments: Any) -> Measurement:
        """The task's own times where it gives them, and the memory of its whole process."""
        cost = measure_call(task, python=version.python, threads=self.threads, **arguments)
        return replace(cost, **cost.value or {})

    def in_turn(self, run: Callable[[Version], Measurement]) -> list[Measurement]:
        """The release's cost, and then the current one: the medians of rounds that alternate."""
        rounds = [[run(version) for version in VERSIONS] for _ in range(self.size(self.rounds, 1))]
        return [
            replace(runs[0], **{n: np.median([getattr(each, n) for each in runs]) for n in COSTS})
            for runs in zip(*rounds, strict=True)
        ]

    def both(self, task: Callable[..., Any], **arguments: Any) -> list[Measurement]:
        """The same for one task."""
        return self.in_turn(lambda version: self.call(version, task, **arguments))

    def fit(self, version: Version, name: str, plots: pd.DataFrame, **model: Any) -> Measurement:
        """Fit a copula, and keep it under the ``name``."""
        files = {"plots": self.file(name, plots), "saved": self.saved(version, name)}
        return self.call(version, tasks.fit_totals, **files, **model)


def row(task: str, measure: str, baseline: float, current: float, target: float | None) -> Row:
    """One figure. It meets its ``target`` if the ratio is no larger."""
    ratio = round(current / baseline, 3)
    figures = {
        "baseline": round(baseline, 4),
        "current": round(current, 4),
        "ratio": ratio,
    }
    verdict = {} if target is None else {"target": target, "met": ratio <= target}
    return {"task": task, "measure": measure, **figures, "target": "", "met": ""} | verdict


def rows(task: str, costs: list[Measurement], **targets: float) -> Iterator[Row]:
    """Wall time, CPU time and memory of a baseline and the current code."""
    for name in COSTS:
        baseline, current = (getattr(cost, name) for cost in costs)
        yield row(task, name, baseline, current, targets.get(name))


def _workflow_options(bench: Bench) -> list[str]:
    return ["--cores", str(bench.threads), *["--dry-run"] * bench.tiny]


def tutorial(bench: Bench) -> Iterator[Row]:
    """The example of `krigeflow init`, from the file to the report."""

    def run(version: Version) -> Measurement:
        command: list[str | Path] = [version.python, "-m", "krigeflow"]
        folder = Path(tempfile.mkdtemp(dir=bench.folder), "tutorial")
        measure([*command, "init", folder])
        # The first start of a version finds nothing in the caches.
        measure([*command, "run", folder / "config.yaml", "--dry-run"])
        return measure([*command, "run", folder / "config.yaml", *_workflow_options(bench)])

    costs = bench.in_turn(run)
    yield from rows("the tutorial", costs, seconds=0.5)


def make(bench: Bench) -> Iterator[Row]:
    """`make` after the install and the downloads, with each version's own studies."""
    costs = []
    for version in VERSIONS:
        if not bench.tiny:
            measure(
                [version.python, "-m", "krigeflow", "check", version.root / "config/config.yaml"]
            )
        options = ["--directory", str(bench.folder / f"{version.name}.make")]
        arguments = " ".join([*options, *_workflow_options(bench)])
        # The variables of the make that started the benchmark must not reach this one.
        costs.append(
            measure(["make", f"ARGS={arguments}"], cwd=version.root, env={"MAKEFLAGS": ""})
        )
    yield from rows("make", costs, seconds=0.75)


def cod(bench: Bench) -> Iterator[Row]:
    """Nine years of Pacific cod on one core: both fields, against the release's one."""
    hauls, cells = (
        io.read_table(f"download:{name}") for name in ("pacific_cod", "queen_charlotte_grid")
    )
    depths = np.log(hauls["depth"])

    def file(name: str, table: pd.DataFrame, *columns: str) -> str:
        scaled = (np.log(table["depth"]) - depths.mean()) / depths.std()
        return bench.file(name, table[["X", "Y", *columns]].assign(log_depth=scaled))

    arguments: Row = {
        "hauls": file("hauls", hauls[:: bench.size(1, 8)], "year", "density"),
        "grid": file("grid", cells[:: bench.size(1, 100)]),
        "draws": bench.size(1000, 20),
    }
    one_core = replace(bench, threads=1)
    one_core.call(CURRENT, tasks.warm_up, over_time=True)
    task = {RELEASE: tasks.cod_in_one_field, CURRENT: tasks.cod_in_both_fields}
    costs = bench.in_turn(lambda version: one_core.call(version, task[version], **arguments))
    yield from rows("cod, fit and totals", costs, cpu_seconds=0.55)


def _fit_inventory(bench: Bench, version: Version, count: int) -> Measurement:
    plots = shuffled().head(count)[INVENTORY]
    return bench.fit(version, f"inventory{count}", plots, **INVENTORY_MODEL)


def large_fit(bench: Bench) -> Iterator[Row]:
    """The zero-inflated fit to the forest inventory, its held-out scores, and GPBoost's memory."""
    count, held = bench.size(ALL_PLOTS, 330), bench.size(HELD_OUT, 30)
    costs = bench.in_turn(lambda version: _fit_inventory(bench, version, count))
    yield from rows(f"fit to {count:,} plots", costs, seconds=0.6)

    case: Row = {"model": "zero-inflated", "plots": count, "search": "default"}
    peer = measure_call(large_peer.peer, threads=bench.threads, timeout=bench.cap, **case)
    stopped = f", stopped at {bench.cap:g} s" * peer.timed_out
    yield row(f"beside GPBoost{stopped}", "peak_mb", peer.peak_mb, costs[1].peak_mb, 1)

    plots, output = shuffled().head(count), str(bench.folder / "draws.npy")
    losses: dict[Version, list[pd.DataFrame]] = {version: [] for version in VERSIONS}
    # On one fold, the noise of the draws is larger than any difference between the versions.
    for fold in range(folds := bench.size(5, 1)):
        held_out = plots.iloc[count - (fold + 1) * held : count - fold * held]
        y, cells = (
            held_out[COMMON].to_numpy(),
            bench.file("held_out", held_out[["x", "y", *COVARIATES]]),
        )
        for version in VERSIONS:
            bench.fit(version, "fold", plots.drop(held_out.index)[INVENTORY], **INVENTORY_MODEL)
            saved = bench.saved(version, "fold")
            bench.call(version, tasks.simulate, saved=saved, cells=cells, draws=500, output=output)
            draws = np.load(output)
            scores = {"mse": (draws.mean(axis=1) - y) ** 2, "crps": crps(draws, y)}
            losses[version].append(pd.DataFrame(scores))
    old, new = (pd.concat(losses[version], ignore_index=True) for version in VERSIONS)
    for name in old:
        figure = row(
            f"{folds * held:,} held-out plots", name, old[name].mean(), new[name].mean(), 1
        )
        yield figure | {"ratio_se": round((new - old)[name].sem() / old[name].mean(), 4)}


def cells(bench: Bench) -> Iterator[Row]:
    """A million cells from that fit, and the cost of ten times the cells."""
    count, draws = bench.size(ALL_PLOTS, 330), bench.size(500, 20)
    many = bench.size(1_000_000, 1000)

    def add_up(version: Version, size: int) -> Measurement:
        if not Path(saved := bench.saved(version, f"inventory{count}")).exists():
            _fit_inventory(bench, version, count)
        table = bench.file("cells", grid(shuffled().head(count), size))
        return bench.call(version, tasks.add_up, saved=saved, cells=table, draws=draws)

    costs = [add_up(version, many) for version in VERSIONS]
    yield from rows(f"{many:,} cells × {draws} draws", costs, seconds=0.5)
    fewer = add_up(CURRENT, many // 10)
    yield from rows("against a tenth of the cells", [fewer, costs[1]], seconds=12, peak_mb=12)


def _repeated_survey(plots: int, years: int) -> pd.DataFrame:
    """Amounts on the unit square, from waves that last and waves that each year has of its own."""
    rng = stream(1, "repeated survey")
    points, year = rng.random((plots, 2)), np.arange(plots) % years
    directions, phases = rng.normal(0, 12, (2, 30)), rng.uniform(0, 2 * np.pi, (years + 1, 30))
    lasting, changing = (
        np.cos(points @ directions + phase).sum(axis=1) / np.sqrt(15)
        for phase in (phases[-1], phases[year])
    )
    score = 0.6 * lasting + 0.5 * changing + 0.6 * rng.normal(size=plots)
    amount = np.maximum(np.expm1(score), 0)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "year": year, "amount": amount})


def times(bench: Bench) -> Iterator[Row]:
    """The current code's totals for twenty years against two, from as many plots in all."""
    bench.call(CURRENT, tasks.warm_up, over_time=True)
    side, draws = bench.size(224, 8), bench.size(500, 20)
    x, y = np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2)
    table = bench.file("square", pd.DataFrame({"x": x.ravel(), "y": y.ravel()}))
    settings, costs = {"margin": "gamma", "time": "year"}, []
    for years in (2, 20):
        plots = _repeated_survey(bench.size(5000, 400), years)
        bench.fit(CURRENT, "years", plots, response="amount", terms="1", settings=settings)
        arguments: Row = {"saved": bench.saved(CURRENT, "years"), "cells": table, "draws": draws}
        costs.append(bench.call(CURRENT, tasks.add_up, **arguments, over_time=True))
    task = f"{side**2:,} cells × 20 years × {draws} draws, against 2 years"
    yield from rows(task, costs, seconds=12, peak_mb=12)


def plain(bench: Bench) -> Iterator[Row]:
    """Kriging, causal models and totals without time or groups, which must not get slower."""

    def file(name: str, source: str, step: int = 1) -> str:
        path = source if source.startswith("download:") else ROOT / "resources" / source
        return bench.file(name, io.read_table(path)[:: bench.size(1, step)])

    colorado, side = file("colorado", "colorado_spring.csv"), bench.size(1000, 20)
    weather = file("weather", "pacific_northwest_weather.csv", 6)
    stations, repeats = file("stations", "download:colorado_minmax", 4), bench.size(20, 1)
    work: Mapping[str, tuple[Callable[..., Row], Row]] = {
        f"{repeats} kriging fits": (tasks.fit_kriging, {"sites": colorado, "repeats": repeats}),
        f"kriging {side} × {side} cells": (tasks.krige_grid, {"sites": colorado, "side": side}),
        "two weather fits": (
            tasks.fit_weather,
            {"sites": weather, "spacing": bench.size(1, 4) / 2},
        ),
        "Colorado's chains": (
            tasks.sample_colorado,
            {"sites": stations, "draws": bench.size(300, 20)},
        ),
    }
    for name, (task, arguments) in work.items():
        yield from rows(name, bench.both(task, **arguments), seconds=1.1)

    plots = io.read_table(ROOT / "resources/fulmar.csv").query("year == 1999")[:: bench.size(1, 4)]
    model: Row = {"response": "fulmar", "terms": "depth + coast", "settings": {}}
    costs = bench.in_turn(lambda version: bench.fit(version, "fulmar", plots, **model))
    yield from rows("the fulmar fit", costs, seconds=1.1)
    region: Row = {"cells": file("sea", "fulmar_grid.csv", 20), "draws": bench.size(1000, 20)}
    costs = bench.in_turn(
        lambda v: bench.call(v, tasks.add_up, saved=bench.saved(v, "fulmar"), **region)
    )
    yield from rows("the fulmar total", costs, seconds=1.1)

    plots = io.read_table("download:oregon")[:: bench.size(1, 6)]
    points = Coordinates("lon_fuzzed", "lat_fuzzed", "EPSG:4326", "EPSG:5070").points(plots)
    plots = plots.assign(x=points[:, 0], y=points[:, 1])
    model = {"response": "totvol", "terms": "tc3 + annpre + anntmp + smrtp + ndvi", "settings": {}}
    costs = bench.in_turn(lambda version: bench.fit(version, "oregon", plots, **model))
    yield from rows("the Oregon fit", costs, seconds=1.1)


CASES = {case.__name__: case for case in (tutorial, make, cod, large_fit, cells, times, plain)}


def main() -> None:
    listing = "\n".join(f"  {name:10} {case.__doc__}" for name, case in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"cases:\n{listing}",
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", help="by default, all")
    parser.add_argument("--threads", type=int, default=2, help="of the tasks and the workflows")
    parser.add_argument("--rounds", type=int, default=3, help="of the cases under a minute")
    parser.add_argument("--cap", type=float, default=60, help="seconds that GPBoost may take")
    parser.add_argument(
        "--tiny", action="store_true", help="only try the cases; ratios mean nothing"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case '{unknown[0]}'. Choose from {', '.join(CASES)}.")
    if not RELEASE.python.exists():
        parser.error("the release is not installed. Start with 'make benchmark'.")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.threads, options.cap, options.tiny, options.rounds)
        for version in VERSIONS:
            measure([version.python, "-m", "compileall", "-q", version.root / "src"])
            bench.call(version, tasks.warm_up)
        for name in options.cases or CASES:
            write(f"release_{name}" + "_tiny" * bench.tiny, CASES[name](bench))


if __name__ == "__main__":
    main()
