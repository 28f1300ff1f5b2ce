"""Model matrices from R 4.2.2, which r_matrices.R wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from krigeflow.formulas import Design

HERE = Path(__file__).parent
LINES = (HERE / "r_formulas.txt").read_text(encoding="utf-8").splitlines()[1:]
ROWS = pd.read_csv(HERE / "r_sites.csv", dtype={"spelt": str})
ROWS["moment"] = pd.to_datetime(ROWS["moment"]).dt.tz_localize("Europe/Amsterdam")
ROWS["lasted"] = pd.to_timedelta(ROWS["lasted"], unit="s")
ROWS["grade"] = pd.Categorical(ROWS["grade"], ["sand", "loam", "peat", "clay"], ordered=True)
SITES, TARGETS = ROWS[:36], ROWS[36:]
FROM_R = pd.read_csv(HERE / "r_matrices.csv.gz", index_col=["formula", "term"])


def both(line, **options):
    formula = line.removeprefix("≈ ")
    design = Design(formula, SITES, **options)
    return np.vstack([design.matrix, design.at(TARGETS)]), FROM_R.loc[formula].to_numpy().T


def projection(matrix):
    basis = linalg.orth(matrix / np.linalg.norm(matrix, axis=0), rcond=1e-10)
    return basis @ basis.T


@pytest.mark.parametrize("line", [line for line in LINES if not line.startswith("≈")])
def test_the_columns_are_those_of_r(line):
    ours, theirs = both(line)
    assert ours.shape == theirs.shape
    # R orders the factors of a product by their first mention, and so its columns otherwise.
    alike = np.isclose(ours[:, :, None], theirs[:, None], rtol=1e-9, atol=1e-11).all(axis=0)
    assert alike.any(axis=0).all() and alike.any(axis=1).all()


@pytest.mark.parametrize("line", LINES)
def test_the_standardised_model_is_that_of_r(line):
    ours, theirs = both(line, standardise=True)
    assert projection(ours) == pytest.approx(projection(theirs), abs=1e-8)
