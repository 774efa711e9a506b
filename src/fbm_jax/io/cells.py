"""What a few cells say of their row or column."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from fbm_jax.io.dates import is_date
from fbm_jax.io.values import is_number, number

SAMPLED_CELLS = 40  # at most so many are tested, to judge a whole row or column


def is_value(cell: str) -> bool:
    """Return whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def some_with_digits(cells: Iterable[str]) -> Iterator[str]:
    """Yield the first few cells that have a digit."""
    return islice(filter(re.compile(r"\d").search, cells), SAMPLED_CELLS)


def has_value(cells: Iterable[str], test: Callable[[str], object] = is_value) -> bool:
    """Return whether a row has a number or a date, or a cell with digits that passes another `test`."""
    return any(map(test, some_with_digits(cells)))


def is_counter(cells: Sequence[str]) -> bool:
    """Return whether most of some cells are numbers in equal steps."""
    values = [value for cell in cells if (value := number(cell, ".")) is not None and np.isfinite(value)]
    steps = np.diff(values).round(9)
    usual = np.median(steps) if len(steps) else 0
    return bool(usual and (steps == usual).sum() > 0.7 * (len(cells) - 1))


def trimmed(cells: list[str]) -> list[str]:
    """Return cells without the empty ones at their end."""
    return cells[: next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)]
