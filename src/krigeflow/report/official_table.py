"""A table of totals or ratios as it would be published: rounded to its precision."""

import math
from collections.abc import Mapping, Sequence

from krigeflow.support import prose

FILES = ("totals.csv", "ratios.csv")

_KEYS = ("response", "ratio", "zone", "time")
_WITHOUT_ERROR = 6


def rounded(
    header: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[list[str], list[bool], list[list[str]]]:
    """The headings, which columns hold numbers, and the rows. Empty columns are left out."""
    shown = [_row(dict(zip(header, row, strict=True))) for row in rows]
    kept = [name for name in next(iter(shown), ()) if any(row[name] for row in shown)]
    numeric = [name not in (*_KEYS, "flags") for name in kept]
    return kept, numeric, [[row[name] for name in kept] for row in shown]


def to_precision(value: float, se: float) -> str:
    """The value to the decimal place of its standard error's second digit."""
    if math.isnan(value):
        return ""
    if not (0 < se < math.inf and math.isfinite(value)) or se < 1e-9 * abs(value):
        digits = prose.number(value, _WITHOUT_ERROR)
        return digits.rstrip("0").rstrip(".") if "." in digits and "e" not in digits else digits
    decimals = 1 - math.floor(math.log10(float(f"{se:.1e}")))
    return f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}".replace("-", "−")


def _row(cells: Mapping[str, str]) -> dict[str, str]:
    def value(name: str) -> float:
        return float(cells.get(name) or "nan")

    estimate, se, area, direct = map(value, ("estimate", "se", "area", "design_se"))
    cv = se / estimate if estimate > 0 else math.nan
    ends = [to_precision(value(end), se) for end in ("lower", "upper")]
    if (cells.get("design_estimate"), cells.get("design_se")) == (cells["estimate"], cells["se"]):
        cells, direct = {**cells, "design_estimate": ""}, math.nan
    return {
        **{key: cells.get(key, "") for key in _KEYS},
        "estimate": to_precision(estimate, se),
        "se": to_precision(se if se > 1e-9 * estimate or math.isnan(se) else 0.0, se),
        "cv": "" if math.isnan(cv) else f"{cv:.1%}",
        "interval": " to ".join(ends) if all(ends) else "",
        "design's estimate": to_precision(value("design_estimate"), direct),
        "its se": to_precision(direct, direct),
        "plots": to_precision(value("plots"), 0),
        "positive": to_precision(value("positive_plots"), 0),
        "area": f"{area:,.0f}" if area >= 1e5 else to_precision(area, 0),
        "density": to_precision(value("density"), se / area if area > 0 else 0),
        "flags": cells.get("flags", "").replace(";", "; "),
    }
