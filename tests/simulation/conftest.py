import os
import shutil
import subprocess

import pytest

from krigeflow.config.loading import review_content, review_files
from krigeflow.simulation.replicates import run_replicates
from krigeflow.studies.simulation import check, methods_of, scenario_of


@pytest.fixture
def review(tmp_path):
    """The review of a config with the one study `s`, whose files lie in ``tmp_path``."""
    return lambda **keys: review_content({"simulation": {"s": keys}}, tmp_path, source="config")


@pytest.fixture
def study(review):
    def validated(**keys):
        found = review(**keys)
        assert not found.problems
        return found.config.simulation["s"]

    return validated


@pytest.fixture(scope="session")
def bundled(root):
    """The simulations of config/paper.yaml."""
    return review_files([root / "config" / "paper.yaml"]).config.simulation


@pytest.fixture(scope="session")
def replicates():
    """Checks a study, and runs one of its scenarios as a job would."""

    def run(study, count, name=None):
        check(study, seed=1)
        name = name or study.scenario_names[0]
        source = scenario_of(one := study.only(name), 1)
        methods = methods_of(one, source.coordinates)
        numbers = range(1, count + 1)
        keys = {"level": 0.95, "seed": 1, "name": name, "timeout": study.timeout_seconds}
        return run_replicates(source, numbers, methods=methods, **keys)

    return run


@pytest.fixture(scope="session")
def pdflatex():
    """Compiles a file, and returns the log. Without LaTeX the test skips, or in CI fails."""

    def compiled(path):
        if shutil.which("pdflatex") is None:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no pdflatex")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
        done = subprocess.run(command, cwd=path.parent, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout
        return path.with_suffix(".log").read_text(errors="replace")

    return compiled
