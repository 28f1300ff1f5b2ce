"""Times as they were read before release 0.3."""

import pandas as pd


def is_marked(sites: pd.DataFrame) -> bool:
    """Whether the sites have columns that are numbers as they stand."""
    return "plain_times" in sites.attrs


def times(column: pd.Series) -> pd.Series:
    """The column as it stands."""
    return column
