"""Numbers as text, with enough digits to tell an estimate from its limits."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

_MOST_DIGITS = 15


def number(value: object, digits: int = 5) -> str:
    """Return a value as a table shows it, with so many significant digits."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if 10**digits <= abs(float(value)) < 1e10:  # every whole digit is worth showing
        return f"{value:.0f}"
    return "" if np.isnan(value) else f"{value:.{digits}g}"


def as_mathematics(text: str) -> str:
    """Return a printed number as TeX, for LaTeX or Matplotlib, with any exponent as a power of ten."""
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def digits_for(lower: float, upper: float, least: int) -> int:
    """Return the significant digits that show an interval's width to about two, or else `least`."""
    if not 0 < upper - lower < math.inf:
        return least
    size_over_width = max(abs(lower), abs(upper)) / (upper - lower)
    return int(np.clip(math.log10(size_over_width) + 2.5, least, _MOST_DIGITS))


def limits_text(lower: float, upper: float) -> str:
    """Return an interval as a sentence states it."""
    digits = digits_for(lower, upper, least=3)
    return f"{number(float(lower), digits)} to {number(float(upper), digits)}"


def with_interval(value: float, lower: float, upper: float) -> str:
    """Return an estimate, and in brackets its limits if it has any."""
    estimate = number(float(value), digits_for(lower, upper, least=3))
    return f"{estimate} ({limits_text(lower, upper)})" if lower < upper else estimate


def interval_starts(header: Sequence[object]) -> list[int]:
    """Return the columns of lower limits, by their headings. The upper limits are in the next."""
    pairs = enumerate(pairwise(map(str, header)))
    return [i for i, (first, second) in pairs if first.endswith("lower") and second.endswith("upper")]


def table_cells(
    table: Sequence[Sequence[object]], least: int, write: Callable[[object, int], str]
) -> list[list[str]]:
    """Return the text of a table's cells, of which `write` is given each with its significant digits.

    An interval's limits get the digits that it needs. So does any number of that row that lies in or near it,
    which finds its estimate in whichever column that stands.
    """
    starts = interval_starts(table[0])
    rows = []
    for row in table:
        values = [float(cell) if isinstance(cell, float | np.floating) else math.nan for cell in row]
        digits = [least] * len(row)
        for lower, upper in (values[i : i + 2] for i in starts):
            width = upper - lower
            for i, value in enumerate(values):
                if lower - width <= value <= upper + width:
                    digits[i] = digits_for(lower, upper, digits[i])
        rows.append(list(map(write, row, digits)))
    return rows
