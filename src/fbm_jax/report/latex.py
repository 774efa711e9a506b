"""A summary's tables in LaTeX."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fbm_jax.report.digits import as_mathematics, interval_starts, number, table_cells

_SPECIAL = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "|": "$|$",
    "−": "$-$",
    "⁻": "$^-$",
    "[": "{[}",  # after the end of a row, this and a star would be read as its option
    "*": "{*}",
}
_GREEK = {
    char: rf"$\{name.capitalize() if char.isupper() else name}$"
    for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    for name in [unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")]
}
_SCRIPTS = {char: f"$^{i}$" for i, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")} | {
    char: f"$_{i}$" for i, char in enumerate("₀₁₂₃₄₅₆₇₈₉")
}
_ESCAPES = str.maketrans(_SPECIAL | _GREEK | _SCRIPTS)
_SYMBOLS = {
    "mu": r"$\mu$",
    "sigma": r"$\sigma$",
    "hurst": "$H$",
    "d": "$d$",
    "alpha": r"$\alpha$",
    "diffusion": "$K$",
}
_NUMBER = r"-?(?:inf|[\d.]+(?:e[+-]\d+)?)"
_INTERVAL = re.compile(rf"({_NUMBER}) \(({_NUMBER}) to ({_NUMBER})\)")
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def latex_table(
    caption: str, tables: Sequence[Sequence[Sequence[object]]], notes: Sequence[str], digits: int
) -> str:
    """Return one float with a booktabs `tabular` for each table. The notes go before it, as comments."""
    tabulars = "\n\\par\\medskip\n".join(_tabular(_cells(table, digits)) for table in tables)
    lines = [f"% {note}" for note in notes]
    lines += [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption.translate(_ESCAPES)}}}",
        r"\smallskip",
        tabulars,
    ]
    return "\n".join([*lines, r"\end{table}"])


def _tabular(cells: list[list[str]]) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in cells)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([_SHRINK_TO_FIT, opening, *body, r"\end{tabular}}"])


def _cells(table: Sequence[Sequence[object]], digits: int) -> list[list[str]]:
    """Return a table's cells with symbols for the parameters, and each interval in one column."""
    header, *rows = table_cells(table, digits, _cell)
    for i in reversed(interval_starts(table[0])):
        header[i : i + 2] = [re.sub(r"(\\_| )?lower$", " interval", header[i]).strip()]
        for row in rows:
            row[i : i + 2] = [" to ".join(filter(None, row[i : i + 2]))]
    header = [" ".join(_SYMBOLS.get(word, word) for word in heading.split()) for heading in header]
    if not header[0]:  # the rows are then parameters, and not the user's names
        rows = [[_SYMBOLS.get(name, name), *rest] for name, *rest in rows]
    return [header, *rows]


def _cell(value: object, digits: int) -> str:
    text = number(value, digits)
    if isinstance(value, float | np.floating) and text:
        is_rounded = float(text) != value
        if is_rounded and abs(value) < 10 ** (digits - 1):  # its last zeros are then significant
            text = f"{value:#.{digits}g}"
        return as_mathematics(text)
    if interval := _INTERVAL.fullmatch(text):
        return "{} ({} to {})".format(*map(as_mathematics, interval.groups()))
    return " ".join(text.split()).translate(_ESCAPES)
