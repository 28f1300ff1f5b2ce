"""What the latest release's manual shows stays. Only a new release replaces its record."""

import json
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
surface = SimpleNamespace(**runpy.run_path(str(HERE / "surface.py")))
RELEASED = json.loads((HERE / "0.3.0.json").read_text("utf-8"))
REQUIRED = " is required"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    surface.set_up(folder)
    return folder


@pytest.mark.parametrize("part", ["library", "command", "config"])
def test_no_name_argument_or_key_has_gone(part):
    offered = {line for line in RELEASED[part] if not line.endswith(REQUIRED)}
    now = set(getattr(surface, part)())
    assert {line for line in offered - now if re.sub(r"\(\w+\)$", "(**)", line) not in now} == set()


@pytest.mark.parametrize(("part", "separator"), [("library", "("), ("config", ".")])
def test_nothing_that_was_released_demands_more(part, separator):
    then = set(RELEASED[part])
    demands = {line for line in getattr(surface, part)() if line.endswith(REQUIRED)}
    owners = {line.rpartition(separator)[0] for line in then} | then
    assert {d for d in demands - then if d.rpartition(separator)[0] in owners} == set()


@pytest.mark.parametrize("part", ["targets", "files"])
def test_no_target_or_result_file_has_gone(folder, part):
    assert set(RELEASED[part]) - getattr(surface, part)(folder) == set()


def test_no_column_of_a_result_has_gone(folder):
    paths = sorted({line.partition(": ")[0] for line in RELEASED["columns"]})
    assert set(RELEASED["columns"]) - set(surface.columns(folder, paths)) == set()
