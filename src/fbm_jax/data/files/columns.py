"""Which columns of a table are data, and which only label its rows."""

import re
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

CALENDAR = (
    "year",
    "yr",
    "jahr",
    "année",
    "año",
    "quarter",
    "month",
    "mon",
    "week",
    "day",
    "hour",
    "minute",
    "second",
)
CLOCKS = ("date", "datum", "datetime", "timestamp", "time", "t", "period", "frame", "step")
TRACK_IDS = ("particle", "track_id", "track", "trackid", "trajectory", "particle_id", "trajectory_id")
_COUNTERS = ("index", "idx", "id", "row", "no", "#", "obs", "unnamed")


def stem(name: Hashable) -> str:
    """Return a name in lower case, without a unit in brackets or pandas' suffix."""
    return re.sub(r"\s*(\(.*\)|\[.*\]|: \d+)$|_(s|ms|sec)$", "", str(name).strip().casefold())


def squeezed(name: Hashable) -> str:
    """Return the letters and digits of a name's `stem`."""
    return re.sub(r"[\W_]", "", stem(name))


def is_track_id(name: Hashable) -> bool:
    """Return whether trackers call their column of ids so."""
    return squeezed(name) in map(squeezed, TRACK_IDS)


def find_column(table: "pd.DataFrame", wanted: Iterable[Hashable]) -> Hashable:
    """Return the first of the wanted columns that the table has, in any letter case, or None."""
    for name in wanted:
        if name in table.columns:
            return name
        matches = [
            column
            for column in table.columns
            if str(column).strip().casefold() == str(name).strip().casefold()
        ]
        if len(matches) == 1:
            return matches[0]
    return None


def require_column(table: "pd.DataFrame", name: Hashable) -> Hashable:
    """Return the column with this name, or list those that there are."""
    found = find_column(table, [name])
    if found is None:
        raise InputError(
            f"There is no column {name!r}. The columns are: {', '.join(map(str, table.columns))}."
        )
    return found


def is_label(table: "pd.DataFrame", name: Hashable) -> bool:
    """Return whether a numeric column is a year, a time or a row number, by its name or its even steps."""
    if stem(name) in CALENDAR + CLOCKS[:-1] + _COUNTERS:
        values = table[name].dropna()
        monotonic = values.is_monotonic_increasing or values.is_monotonic_decreasing
        return stem(name) not in ("t", "no", "obs", "period") or monotonic  # these also name measurements
    steps = np.diff(table[name].to_numpy(dtype=float))
    if table.shape[1] < 2 or len(steps) < 2 or not np.isfinite(steps).all():
        return False
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def data_columns(table: "pd.DataFrame") -> list[Hashable]:
    """Return the columns that could be series."""
    numeric = [
        name for name in table.columns if table[name].dtype.kind in "iuf" and table[name].notna().any()
    ]
    return [name for name in numeric if not is_label(table, name)]
