"""Pieces of text that findings, summaries and plots share."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from fbm_jax.arrays import Values

_LISTED = 5
Item = TypeVar("Item")


def listed(items: Sequence[Item], word: Callable[[Item], str] = str) -> str:
    """Return the first few items as running text. `word` gives the text of one."""
    shown = list(map(word, items[:_LISTED]))
    if more := len(items) - len(shown):
        shown.append(f"in {more:,} more {'places' if more > 1 else 'place'}")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def interval_level(level: float, robust: bool = False) -> str:
    """Return what to call an interval, such as "robust 95%"."""
    return f"robust {100 * level:g}%" if robust else f"{100 * level:g}%"


def pvalue(value: float | Values) -> str:
    """Return a p-value as a table shows it."""
    if math.isnan(value):
        return ""
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def stated_p(value: float) -> str:
    """Return a p-value as a sentence states it."""
    return f"p = {pvalue(value)}".replace("= <", "<")
