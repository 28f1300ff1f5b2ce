"""A simulation's summary as a LaTeX ``tabular``, which needs no package."""

import math
import re
import unicodedata

import pandas as pd

_HEADINGS = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage", "width": "Width"}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0327": "c",
}
_GREEK = (
    "α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu "
    "µ mu ν nu ξ xi π pi ρ rho σ sigma τ tau υ upsilon φ phi χ chi ψ psi ω omega Γ Gamma Δ Delta "
    "Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Φ Phi Ψ Psi Ω Omega"
)
_SIGNS = "≤ leq ≥ geq ≠ neq ≈ approx ± pm × times ÷ div · cdot → to ∞ infty \\ backslash ~ sim"
_LETTERS = "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L"


def _pairs(words: str) -> dict[str, str]:
    return dict(zip(words.split()[::2], words.split()[1::2], strict=True))


_SPELT = (
    {sign: rf"\{sign}" for sign in "&%#_"}
    | {sign: rf"$\{sign}$" for sign in "${}"}
    # After the end of a row, LaTeX would take these for its arguments.
    | {sign: f"{{{sign}}}" for sign in "[*"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {sign: rf"$\{name}$" for sign, name in _pairs(f"{_GREEK} {_SIGNS}").items()}
    | {sign: rf"{{\{name}}}" for sign, name in _pairs(_LETTERS).items()}
    | {sign: f"$^{k}$" for k, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {sign: f"$_{k}$" for k, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {"^": r"\^{}", '"': "''", "`": "{`}", "°": r"$^\circ$", "−": "$-$", "–": "--", "—": "---"}
    | {"‘": "{`}", "’": "'", "“": "{``}", "”": "''"}
)


def escaped(text: str) -> str:
    """ASCII that prints as the text. A character that LaTeX lacks prints as its code point."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    # Hyphens in a row would join into a dash.
    return "{}".join("".join(map(_character, part)) for part in re.split("(?<=-)(?=-)", text))


def _character(character: str) -> str:
    if character in _SPELT or " " <= character <= "~":
        return _SPELT.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    letter, accent = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return rf"\{_ACCENTS[accent]}{{{letter}}}"
    return f"{{[U+{ord(character):04X}]}}"


def _heading(column: str) -> str:
    first = column[:1].upper() if column[:1].isascii() else column[:1]
    return escaped(first + column[1:].replace("_", " "))


def _label(value: object) -> str:
    if isinstance(value, float | int):
        return "" if math.isnan(value) else f"${value:.10g}$"
    return escaped(str(value))


def _measure(value: float, error: float, decimals: int) -> str:
    if not math.isfinite(value):
        return ""
    spec = f".{decimals}f" if abs(value) < 1e9 else ".2g"
    return f"${value:z{spec}}$" + (f" ({error:{spec}})" if math.isfinite(error) else "")


def _decimals(values: pd.Series) -> int:
    """Enough for three digits of a typical value."""
    typical = values.abs().median()
    return max(2 - math.floor(math.log10(typical)), 0) if 0 < typical < math.inf else 2


def table(summary: pd.DataFrame, loops: pd.DataFrame, *, relative: bool) -> str:
    """Each row of the summary after its row of ``loops``, with the Monte Carlo errors in brackets.

    Coverage is in percent, and so are the other measures if they are ``relative`` to the truth.
    """
    keys, labels = list(loops), loops.astype(object).map(_label)
    first = (labels != labels.shift()).any(axis=1) | (summary.index == summary.index[0])
    columns = [(_heading(key), labels[key].where(first, "")) for key in keys]
    columns.append(("Method", summary["method"].astype(str).map(escaped)))
    if summary["failed"].any():
        columns.append(("Failed", summary["failed"].astype(str)))
    for name, heading in _HEADINGS.items():
        percent = relative or name == "coverage"
        values = summary[[name, f"{name}_mcse"]].to_numpy() * (100 if percent else 1)
        decimals = 1 if percent else _decimals(summary["rmse"])
        texts = pd.Series([_measure(value, error, decimals) for value, error in values])
        if name == "coverage":
            # At 0 and at 100% the error is zero, which says nothing.
            ends = (100 * summary[["coverage_lower", "coverage_upper"]]).to_numpy()
            wilson = [
                f"${v:.1f}$ [{a:.1f}, {b:.1f}]"
                for v, (a, b) in zip(values[:, 0], ends, strict=True)
            ]
            texts = texts.mask(values[:, 1] == 0, pd.Series(wilson))
        columns.append((heading + r" (\%)" * percent, texts))
    lines = [" & ".join(heading for heading, _ in columns) + r" \\"]
    for starts, *row in zip(first, *(texts for _, texts in columns), strict=True):
        lines += [*[r"\hline"] * starts, " & ".join(row) + r" \\"]
    layout = "l" * (len(keys) + 1) + "r" * (len(columns) - len(keys) - 1)
    note = (
        f"% {summary['replicates'].max()} replicates. (Monte Carlo error) or [Wilson's interval]."
    )
    body = [note, rf"\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    return "\n".join(body) + "\n"
