"""A summary's tables in LaTeX."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fbm_jax.report.digits import number, table_cells

_SPECIAL = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "−": "$-$",
    "[": "{[}",  # after the end of a row, this and a star would be read as its option
    "*": "{*}",
}
_GREEK = {
    char: f"$\\{unicodedata.name(char).split()[-1].lower().replace('lamda', 'lambda')}$"
    for char in "αβγδεζηθικλμνξπρστυφχψω"
}
_ESCAPES = str.maketrans(_SPECIAL | _GREEK)
_SYMBOLS = {"mu": r"\mu", "sigma": r"\sigma", "hurst": "H", "d": "d", "alpha": r"\alpha", "diffusion": "K"}
_NUMBER = r"-?(?:inf|[\d.]+(?:e[+-]\d+)?)"
_INTERVAL = re.compile(rf"({_NUMBER}) \(({_NUMBER}) to ({_NUMBER})\)")


def latex_table(
    caption: str, tables: Sequence[Sequence[Sequence[object]]], notes: Sequence[str], digits: int
) -> str:
    """Return one float with a booktabs `tabular` for each table. The notes go before it, as comments."""
    tabulars = "\n\\par\\medskip\n".join(_tabular(table_cells(table, digits, _cell)) for table in tables)
    lines = [f"% {note}" for note in notes]
    lines += [r"\begin{table}", r"\centering", rf"\caption{{{caption.translate(_ESCAPES)}}}", tabulars]
    return "\n".join([*lines, r"\end{table}"])


def _tabular(cells: list[list[str]]) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in cells)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"])


def _cell(value: object, digits: int) -> str:
    text = number(value, digits)
    if isinstance(value, float | np.floating) and text:
        is_rounded = float(text) != value
        if is_rounded and abs(value) < 10 ** (digits - 1):  # its last zeros are then significant
            text = f"{value:#.{digits}g}"
        return _mathematics(text)
    if text in _SYMBOLS:
        return f"${_SYMBOLS[text]}$"
    if interval := _INTERVAL.fullmatch(text):
        return "{} ({} to {})".format(*map(_mathematics, interval.groups()))
    return " ".join(text.split()).translate(_ESCAPES)


def _mathematics(text: str) -> str:
    """Return a printed number with a true minus sign, and any exponent as a power of ten."""
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"
