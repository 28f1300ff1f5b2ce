"""What a release offered stays. Never edit its record: a later release adds one of its own."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
surface = SimpleNamespace(**runpy.run_path(str(HERE / "surface.py")))
# Two releases called themselves 0.1.0. The later one's record also has its commit in its name.
RECORDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(HERE.glob("*.json"))}
REQUIRED = " is required"


def released(part):
    return {statement for record in RECORDS.values() for statement in record[part]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    surface.set_up(folder)
    return folder


@pytest.mark.parametrize("part", ["library", "command", "config"])
def test_no_name_argument_or_key_has_gone(part):
    offered = {line for line in released(part) if not line.endswith(REQUIRED)}
    assert offered - set(getattr(surface, part)()) == set()


@pytest.mark.parametrize("release", RECORDS)
@pytest.mark.parametrize(("part", "separator"), [("library", "("), ("config", ".")])
def test_nothing_that_was_released_demands_more(release, part, separator):
    then = set(RECORDS[release][part])
    demands = {line for line in getattr(surface, part)() if line.endswith(REQUIRED)}
    owners = {line.rpartition(separator)[0] for line in then} | then
    assert {d for d in demands - then if d.rpartition(separator)[0] in owners} == set()


@pytest.mark.parametrize("part", ["targets", "files"])
def test_no_target_or_result_file_has_gone(folder, part):
    assert released(part) - getattr(surface, part)(folder) == set()


def test_no_column_of_a_result_has_gone(folder):
    paths = sorted({line.partition(": ")[0] for line in released("columns")})
    assert released("columns") - set(surface.columns(folder, paths)) == set()
