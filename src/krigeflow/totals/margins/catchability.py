"""Terms that belong to the measuring and not to the stock, and the totals' reference for them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.problems import InputError, Note
from krigeflow.support import prose


def joined(formula: str, catchability: str | None) -> str:
    """One part's formula, with the terms of the measuring after its own."""
    if not catchability or not formulas.parse(catchability).columns:
        return formula
    return f"{formula} + {catchability.strip().removeprefix('~')}"


def own_columns(catchability: str | None, *others: str | None, time: str | None) -> list[str]:
    """The columns that only ``catchability`` uses, and that the cells therefore need not have."""
    if catchability is None:
        return []
    terms = formulas.parse(catchability)
    if () not in terms.terms:
        raise InputError(f"'catchability' is '{catchability}', but cannot remove the intercept.")
    shared = {*formulas.variables(*filter(None, others)), time}
    for label, names in terms.columns.items():
        if shared.issuperset(names):
            raise InputError(
                f"'catchability' has the term {label}, but '{names[0]}' is also in 'zero', "
                "'positive' or 'time', and so describes the stock. Keep it in one place. For a "
                "gear whose effect varies with it, write gear + gear:depth."
            )
    return [name for name in formulas.variables(catchability) if name not in shared]


def refuse_counted_plots(catchability: str | None, *, count_plots: bool) -> None:
    """Raise if amounts as measured would be added to amounts at the reference."""
    if count_plots and catchability is not None:
        raise InputError(
            "'count_plots' adds the plots' amounts as known, but with 'catchability' those are not "
            "the reference's. List the plots' units among the cells, and leave out 'count_plots'."
        )


def reference_note(design: formulas.Design) -> Iterator[Note]:
    """What the totals are for, if the design has columns of catchability."""
    stated, advice = [], ""
    for name, value in design.reference.items():
        if design.is_only_random(name):
            stated.append(f"no effect of '{name}'")
        elif design.levels(name) is not None:
            stated.append(f"'{name}' at its first level, {value.iloc[0]}")
        elif value.dtype.kind == "f":
            stated.append(f"'{name}' at its mean, {prose.number(value.iloc[0], 4)}")
            if _may_be_codes(design.sites[name]):
                advice += f" If '{name}' holds labels, write factor({name})."
        else:
            stated.append(f"'{name}' at {value.iloc[0]}, the value nearest to its mean")
    if stated:
        message = "Totals, cells and the plots' own estimates are for this catchability: "
        yield Note("catchability", f"{message}{'; '.join(stated)}.{advice}")


def _may_be_codes(column: pd.Series) -> bool:
    return bool(np.all(column % 1 == 0)) and 2 < column.nunique() < len(column) / 10
