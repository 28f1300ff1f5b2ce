"""What the responses of one study of totals say together, in sentences."""

from collections.abc import Iterator

import pandas as pd

from krigeflow.problems import Flag
from krigeflow.report.design_wording import MOST_ANSWERS, answer, latest
from krigeflow.support import prose
from krigeflow.survey.relations import Edges, Parts

WHERE = "Each response has a section of its own, with its maps and the checks of its separate fit."
# As for the other checks, a departure must be both beyond chance and large enough to matter.
_CHANCE, _MATTERS = 3.0, 0.02


def ratios(table: pd.DataFrame, level: float) -> list[str]:
    """The region's latest ratios."""
    rows = latest(table)
    said = [answer(f"Ratio {row['ratio']}", row, "", level) for row in rows[:MOST_ANSWERS]]
    return said + ["The table has the other ratios."] * (len(rows) > MOST_ANSWERS)


def parts(of_wholes: Parts) -> list[str]:
    """Which responses add up to which."""
    return [f"The parts of {whole} are {prose.listed(own)}." for whole, own in of_wholes.items()]


def edges(amplitudes: pd.DataFrame) -> list[str]:
    """The amplitudes, the strongest first."""
    rows = amplitudes.sort_values("estimate", key=abs, ascending=False).to_dict("records")
    said = [
        f"{row['cause']} on {row['effect']} {row['estimate']:.2f}"
        + (f" ({row['lower']:.2f} to {row['upper']:.2f})" if row["se"] > 0 else "")
        for row in rows
    ]
    return [f"Amplitudes: {prose.listed(said, MOST_ANSWERS)}."] if said else []


def among_others(response: str, graph: Edges, of_wholes: Parts) -> list[str]:
    """How the total of one response depends on the others, if it does."""
    said = [
        f"As a part, it is scaled so that the parts add up to {whole}."
        for whole, own in of_wholes.items()
        if response in own
    ]
    if any(response in edge for edge in graph):
        said.insert(0, "The total comes from the graph's fit. The checks are of the separate fit.")
    return said


def worse_than_alone(validation: pd.DataFrame) -> Iterator[Flag]:
    """A flag for each response whose held-out plots the graph predicts worse than it does alone."""
    for row in validation.to_dict("records"):
        loss = row["crps"] - row["crps_alone"]
        if loss > max(_CHANCE * row["crps_change_se"], _MATTERS * row["crps_alone"]):
            yield Flag(
                "graph_does_harm",
                f"The graph predicts held-out plots of '{row['response']}' worse than its separate "
                f"fit does: the CRPS is {loss / row['crps_alone']:.0%} higher. Remove its edges.",
            )
