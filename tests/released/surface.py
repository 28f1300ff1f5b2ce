"""Describes the public surface of whichever krigeflow is imported, as sets of plain statements.

To record a release, run it with that release's code: python surface.py SCRATCH > VERSION.json
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from krigeflow import cli

HERE = Path(__file__).parent
# What the manual and the notebooks import. None stands for all of __all__.
DOCUMENTED = {
    "krigeflow": None,
    "krigeflow.causal": None,
    "krigeflow.figures.causal": None,
    "krigeflow.figures.kriging": None,
    "krigeflow.figures.teaching": [],
    "krigeflow.normal": ["MultivariateNormal"],
    "krigeflow.variogram": ["empirical_variogram", "fit_variogram"],
    "krigeflow.io": ["read_table", "write_csv"],
    "krigeflow.config.sources": ["DataFile"],
}
TARGETS = ["all", "totals", "kriging", "causal", "simulation", "figures", "papers"]
# Inner methods that only share a word with something in the manual.
INNER = re.compile(r"(Causal|Kriging)Model\.likelihood|causal\.\w+\.given")


def library(members=None):
    """Names, and the arguments of each. ``members`` limits the methods to those so named."""
    for path, names in DOCUMENTED.items():
        module = importlib.import_module(path)
        own = (n for n, f in vars(module).items() if getattr(f, "__module__", "") == path)
        for name in module.__all__ if names is None else names or [n for n in own if n[0] != "_"]:
            found = getattr(module, name)
            yield f"{path}.{name}"
            # Fits come from a model, and a DataFile's arguments are keys of the config.
            if not (name.endswith(("Fit", "Error")) or name == "DataFile"):
                yield from _arguments(f"{path}.{name}", found)
            if inspect.isclass(found) and name not in ("DataFile", "InputError"):
                fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
                for member in {*dir(found), *(field.name for field in fields)}:
                    if member[0] != "_" and (members is None or member in members):
                        yield f"{path}.{name}.{member}"
                        if inspect.isfunction(method := getattr(found, member, None)):
                            yield from _arguments(f"{path}.{name}.{member}", method)


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(parameters):
        yield f"{name}({each.name})" + f" at {place}" * (each.kind is each.POSITIONAL_OR_KEYWORD)
        yield f"{name}({each.name})"
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name}({each.name}) is required"


def command():
    """The commands and their arguments."""

    def of(parser, name):
        for action in parser._actions:
            yield from (f"{name} {word}" for word in action.option_strings or [action.dest])
            if isinstance(action, argparse._SubParsersAction):
                for word, inner in action.choices.items():
                    yield from of(inner, f"{name} {word}")

    return of(cli._parser(), "krigeflow")


def config():
    """Each key's path, with each type and choice that it takes."""
    schema = json.loads((cli.workflow_root() / "config" / "schema.json").read_text("utf-8"))

    def of(node, path, above):
        if not isinstance(node, dict):
            return
        if (name := node.get("$ref", "").rpartition("/")[2]) and name not in above:
            yield from of(schema["$defs"][name], path, (*above, name))
        for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
            yield from of(inner, path, above)
        for key, inner in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from of(inner, f"{path}.{key}", above)
        yield from (f"{path}.{key} is required" for key in node.get("required", ()))
        for inner in (
            node.get("items"),
            node.get("additionalProperties"),
            *node.get("patternProperties", {}).values(),
        ):
            yield from of(inner, f"{path}.*", above)
        yield from (
            f"{path}: {v}" for v in node.get("enum", [node["const"]] if "const" in node else [])
        )

    return of(schema, "config", ())


def set_up(folder):
    """Write the config and its data."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(80, 3)), columns=["x", "y", "u"])
    wave = np.sin(5 * table["x"]) + np.cos(4 * table["y"])
    a, b, log = (wave + rng.normal(scale=0.4, size=80) for _ in range(3))
    amount = np.exp(log) * (rng.uniform(size=80) > 0.3)
    table["stratum"] = np.where(table["y"] > 0.5, "north", "south")
    sites = table.assign(a=a, b=b, amount=amount, year=[2019, 2020] * 40)
    sites[:60].to_csv(folder / "sites.csv", index=False)
    table.assign(zone=["n", "s"] * 40)[60:].to_csv(folder / "cells.csv", index=False)
    shutil.copy(HERE / "config.yaml", folder)


def _run(folder, *arguments):
    words = [sys.executable, "-m", "krigeflow", "run", str(folder), *arguments]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def targets(folder):
    """The documented targets that exist."""
    return set(_run(folder, "--list-rules").split()) & set(TARGETS)


def files(folder):
    """The result files that a run would write."""
    plan = _run(folder, "--dry-run")
    return {path for line in re.findall(r"output: (.*)", plan) for path in line.split(", ")}


def columns(folder, paths):
    """The columns of these tables and the keys of these summaries, after making only them."""
    _run(folder, *paths)
    for path in paths:
        text = (folder / path).read_text("utf-8")
        names = json.loads(text) if path.endswith(".json") else text.splitlines()[0].split(",")
        yield from (f"{path}: {name}" for name in names)


def record(folder):
    """The surface of a release. Its members are those that the manual and the notebooks name."""
    root = cli.workflow_root()
    manual = [root / "docs" / "library.md", *(root / "workflow" / "notebooks").glob("*.ipynb")]
    named = {word for path in manual for word in re.findall(r"[.`](\w+)", path.read_text("utf-8"))}
    set_up(folder)
    planned = files(folder)
    summaries = [path for path in planned if path.endswith("/summary.json")]
    _run(folder, *summaries)
    # The files that a summary names are for users, and the others only pass between jobs.
    public = {*summaries, *(path for path in planned if path.endswith((".html", ".pdf")))}
    for path in summaries:
        summary = json.loads((folder / path).read_text("utf-8"))
        exhibits = (*summary["tables"], *summary["figures"], *summary["files"])
        public |= {path.replace("summary.json", each["file"]) for each in exhibits}
    public |= {path for path in planned if path.endswith(".csv") and path.count("/") <= 3}
    public &= planned
    tables = [path for path in public if path.endswith((".csv", "summary.json"))]
    parts = {
        "library": (line for line in library(named) if not INNER.search(line)),
        "command": command(),
        "config": config(),
        "targets": targets(folder),
        "files": public,
        "columns": columns(folder, tables),
    }
    return {name: sorted(set(part)) for name, part in parts.items()}


if __name__ == "__main__":
    print(json.dumps(record(Path(sys.argv[1]).absolute()), indent=0, ensure_ascii=False))
