"""A factorial study with a user's function, killed and resumed locally and on a one-node Slurm."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest

TABLE = "results/simulation/trial/summary.csv"
STUDY = {
    "truth": {"sites": "sites.csv", "range": 5},
    "factors": {"plots": [60, 80]},
    "methods": ["default", "sample_mean", {"name": "resampled", "function": "mine.py:resampled"}],
    "draws": 20,
    "replicates": 2,
}
MINE = """
import ctypes
import numpy as np

def resampled(plots, cells, *, level, rng):
    if rng.random() > 0.83:  # In one replicate of the four.
        ctypes.string_at(0)
    means = rng.choice(plots["amount"], (200, len(plots))).mean(axis=1)
    ends = np.quantile(means, [0.5, (1 - level) / 2, (1 + level) / 2]) * (len(plots) + len(cells))
    return dict(zip(["estimate", "lower", "upper"], ends))
"""


def tables(project):
    """All the results but the replicates' times."""
    folder = (project.folder / TABLE).parent
    replicates = pd.read_csv(folder / "replicates.csv").drop(columns="seconds")
    assert list(replicates["failure"].dropna()) == [
        "mine.py:resampled crashed: Segmentation fault."
    ]
    names = ("summary.csv", "differences.csv", "recovery.csv")
    return [replicates.to_csv(), *((folder / name).read_text() for name in names)]


def configure(project, batch_size):
    (project.folder / "mine.py").write_text(MINE)
    sites = project.folder / "sites.csv"
    sites.write_text("x,y\n" + "".join(f"{k % 15},{k // 15}\n" for k in range(200)))
    # As a node whose clock is a day ahead would leave it.
    os.utime(sites, (time.time() + 86_400,) * 2)
    return project.configure({"simulation": {"trial": {**STUDY, "batch_size": batch_size}}})


@pytest.fixture(scope="module")
def local_tables(new_project):
    """From whole batches, on this machine, undisturbed."""
    project = configure(new_project(), batch_size=2)
    project.run(TABLE)
    return tables(project)


@pytest.fixture
def slurm(monkeypatch):
    script = Path(__file__).with_name("slurm.sh")
    # Not under tmp_path: the path of a socket must be short.
    with tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True) as folder:
        try:
            subprocess.run([script, "start", folder], check=True)
            with monkeypatch.context() as patch:
                patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
                patch.setenv("PATH", f"{folder}/bin", prepend=os.pathsep)
                yield
        finally:
            subprocess.run([script, "stop", folder], check=True)


def kill_after_the_first_batch(project, *options):
    """Returns the file of the batch that was finished, and when it was written."""
    command = [sys.executable, "-m", "krigeflow", "run", project.config, TABLE, *options]
    command.append("--verbose")
    printed = ""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    ) as run:
        for line in run.stdout:
            printed += line
            if printed.count("rule run_replicates:") == 2:
                os.killpg(run.pid, signal.SIGKILL)
                break
    assert run.returncode == -signal.SIGKILL, printed
    assert not (project.folder / TABLE).exists()
    batch = project.folder / re.search(r"output: (.*\.parquet)", printed)[1]
    return batch, batch.stat().st_mtime_ns


def test_a_killed_run_resumes_and_keeps_its_finished_batch(project, local_tables):
    batch, written = kill_after_the_first_batch(configure(project, batch_size=1), "--cores", "1")
    project.run(TABLE)
    assert batch.stat().st_mtime_ns == written
    assert tables(project) == local_tables


def queue(*options):
    command = ["squeue", "--noheader", "--format", "%m %l", *options]
    return subprocess.check_output(command, text=True).splitlines()


@pytest.mark.cluster
def test_on_slurm_a_killed_run_resumes_and_gives_the_local_tables(project, local_tables, slurm):
    options = ("--profile", "slurm", "--slurm-init-seconds-before-status-checks", "2")
    batch, written = kill_after_the_first_batch(
        configure(project, batch_size=1), *options, "--jobs", "1"
    )
    subprocess.run(["scancel", "--partition", "test"], check=True)
    for _ in range(120):
        if not queue():
            break
        time.sleep(0.5)

    project.run(TABLE, *options)
    assert batch.stat().st_mtime_ns == written
    assert tables(project) == local_tables
    project.krigeflow("verify", project.config)
    # Eight batches and the table ran there, each with the memory and the time of its rule.
    completed = queue("--states", "COMPLETED")
    assert len(completed) == 9
    assert all(re.fullmatch(r"[1-9]\d*[MG] [\d:-]+", job) for job in completed)
