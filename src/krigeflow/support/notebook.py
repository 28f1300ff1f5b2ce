"""How a result shows in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd

from krigeflow.problems import Flag

_MOST_ROWS = 40


def summary_html(title: str, table: pd.DataFrame, flags: Iterable[Flag]) -> str:
    """A line of text, the table without its codes of flags, and the flags in words."""
    rows = table.drop(columns="flags").to_html(
        index=False, na_rep="", float_format="{:.6g}".format, max_rows=_MOST_ROWS, border=0
    )
    warnings = "".join(f"<p><b>Warning:</b> {escape(flag.message)}</p>" for flag in flags)
    return f"<p>{escape(title)}</p>{rows}{warnings}"
