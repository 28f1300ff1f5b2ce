"""The cores that a run takes, and the memory that its jobs ask for."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from snakemake.cli import parse_args


@pytest.mark.parametrize(
    ("profile", "arguments", "cores"),
    [
        ("cores: 7", [], 7),
        ("cores: 7", ["--cores", "5"], 5),
        ("jobs: 7", [], None),
        ("latency-wait: 9", ["--jobs", "7"], None),
        ("latency-wait: 9", [], "all"),
    ],
)
def test_a_users_profile_wins_over_the_default(
    root, tmp_path, monkeypatch, profile, arguments, cores
):
    (tmp_path / "config.yaml").write_text(profile)
    command = ["--snakefile", str(root / "Snakefile"), "--profile", str(tmp_path), *arguments]
    monkeypatch.setattr(sys, "argv", ["snakemake", *command])
    chosen = parse_args(command)[1]
    assert chosen.cores == (parse_args(["-call"])[1].cores if cores == "all" else cores)
    assert chosen.rerun_incomplete


def test_memory_follows_the_cells_and_not_the_size_of_their_file(project, resources):
    grid = {axis: {"from": 1, "to": 4000, "step": 1} for axis in "xy"}
    study = {"plots": resources / "fulmar.csv", "response": "fulmar", "cells": {"grid": grid}}
    project.configure({"totals": {"birds": study}})
    folder = project.results / "totals" / "birds"
    folder.mkdir(parents=True)
    pd.DataFrame({"x": np.zeros(16_000_000, dtype=np.int8)}).to_parquet(folder / "cells.parquet")
    assert (folder / "cells.parquet").stat().st_size < 1e6

    def asked(*arguments):
        output = project.run("--dry-run", *arguments)
        found = re.findall(r"rule (\w+):\n(?: .*\n)*? +resources: .*?mem_mb=(\d+)", output)
        return {rule: int(megabytes) for rule, megabytes in found}

    first = asked()
    # The bootstrap keeps 27 draws of 8 bytes at each end of each cell's interval, among others.
    assert 19_000 < first["simulate_cells"] < 40_000
    assert 4_000 < first["prepare_cells"] < 20_000
    assert first["fit_copula"] < 3_000
    assert asked("--attempt", "2") == {rule: 2 * megabytes for rule, megabytes in first.items()}
