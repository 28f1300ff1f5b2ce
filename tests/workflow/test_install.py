"""krigeflow installed outside the checkout, in an environment that holds nothing else."""

import shutil
import sys
import tarfile

import pandas as pd
import pytest

pytestmark = pytest.mark.install


def install(project, root, source):
    """Install with the dependencies that the package declares, at their locked versions."""
    environment = project.folder / "my environment"
    project.command(sys.executable, "-m", "venv", environment)
    lock = root / "envs" / "requirements.lock"
    project.command(
        environment / "bin" / "pip", "install", "--no-compile", "--constraint", lock, source
    )
    return environment / "bin" / "krigeflow"


@pytest.fixture(scope="module")
def from_wheel(new_project, root):
    """The wheel is built from the source archive, as a package index would hold them."""
    project = new_project()
    build = (sys.executable, "-m", "hatchling", "build", "--directory", project.folder, "--target")
    project.command(*build, "sdist", cwd=root)
    with tarfile.open(next(project.folder.glob("*.tar.gz"))) as archive:
        unpacked = project.folder / archive.getnames()[0].partition("/")[0]
    project.command("tar", "xf", archive.name)
    project.command(*build, "wheel", cwd=unpacked)
    shutil.rmtree(unpacked)
    return install(project, root, next(project.folder.glob("*.whl")))


def test_the_wheel_runs_the_example_without_extras_or_activation(from_wheel, project, root):
    bare = {"PATH": "/usr/bin:/bin", "PYTHONPATH": ""}
    project.command(from_wheel, "init", "birds", env=bare)
    project.command(from_wheel, "check", "birds/config.yaml", env=bare)
    output = project.command(from_wheel, "run", "birds/config.yaml", env=bare)

    results = project.folder / "birds" / "results"
    total = pd.read_csv(results / "totals" / "fulmar" / "totals.csv").iloc[0]
    # A prototype of the method puts the plug-in total of these plots at 115,800 birds.
    assert total["zone"] == "all"
    assert total["lower"] < 115_800 < total["upper"]
    assert (results / "report.html").exists()
    head = project.command("git", "rev-parse", "HEAD", cwd=root).strip()
    assert f"(commit {head}" in project.command(from_wheel, "verify", "birds", env=bare)
    assert "site-packages/krigeflow/pipeline/" in output
    # Only the list of jobs names the Snakefile.
    jobs = project.command(from_wheel, "run", "birds/config.yaml", "--dry-run", "-F", env=bare)
    assert "site-packages/krigeflow/pipeline/Snakefile" in jobs


def test_a_git_url_installs_a_workflow_that_finds_all_its_rules(from_wheel, project, root):
    pip = from_wheel.with_name("pip")
    project.command(pip, "install", "--force-reinstall", "--no-deps", f"git+{root.as_uri()}")
    project.command(from_wheel, "init", ".")
    output = project.command(from_wheel, "run", "config.yaml", "--dry-run")
    assert "site-packages/krigeflow/pipeline/Snakefile" in output
    assert "results/totals/fulmar/totals.csv" in output
