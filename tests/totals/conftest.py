from pathlib import Path

import pandas as pd
import pytest

RESOURCES = Path(__file__).parents[2] / "resources"


@pytest.fixture(scope="session")
def fulmar():
    return pd.read_csv(RESOURCES / "fulmar.csv").query("year == 1999")


@pytest.fixture(scope="session")
def fulmar_grid():
    return pd.read_csv(RESOURCES / "fulmar_grid.csv")
