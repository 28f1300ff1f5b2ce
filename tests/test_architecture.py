"""The library's imports point one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "src" / "krigeflow"

# From the top down. A part imports only from the layers below its own.
LAYERS = [
    {"__main__"},
    {"cli", "step"},
    {"runner"},
    {"figures", "report", "starter"},
    {"studies"},
    {"io"},
    {"config"},
    {"simulation"},
    {"checks"},
    {"copula", "kriging", "causal"},
    {"margins", "variogram", "normal", "survey"},
    {"solvers", "kernel_search", "slips", "fitted"},
    {"migrations"},
    {"field"},
    {"kernels", "geometry", "formulas", "zones", "optimise", "scores"},
    {"columns", "limits", "streams", "typed_tables"},
    {"scales", "registry"},
    {"arrays", "atomic", "problems", "progress", "prose"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    """The dotted names that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_has_its_layer():
    assert {part_of(path) for path in MODULES} == DEPTH.keys()


def test_imports_point_down():
    upward = {
        f"{path.relative_to(PACKAGE)} imports {name[1]}"
        for path in MODULES
        for name in imports(path)
        if name[0] == "krigeflow"
        and set(name[1:2]) & DEPTH.keys()
        and name[1] != (own := part_of(path))
        if DEPTH[name[1]] <= DEPTH[own]
    }
    assert not upward


@pytest.mark.parametrize("package", ["matplotlib", "snakemake", "pydantic"])
def test_the_statistics_know_nothing_of(package):
    statistics = (path for path in MODULES if DEPTH[part_of(path)] > DEPTH["config"])
    users = {path.name for path in statistics if any(name[0] == package for name in imports(path))}
    # Fit.plot names Matplotlib's Figure in its signature.
    assert users <= {"fitted.py"}


def test_opening_a_fit_or_drawing_does_not_import_the_slow_libraries():
    """Each job starts a new Python, and most jobs fit nothing."""
    code = (
        "import sys, krigeflow.copula, krigeflow.kriging, krigeflow.causal,"
        " krigeflow.figures.totals; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    slow = {"scipy.optimize", "scipy.interpolate", "scipy.stats", "statsmodels", "arviz", "numba"}
    assert not slow.intersection(loaded)
