"""Which columns of a table are data, and which only label its rows."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.series.frames import fault_of

if TYPE_CHECKING:
    import pandas as pd

# The parts of a date, coarsest first, by their usual names.
PARTS = {
    "year": ("year", "yr", "jahr", "année", "año", "yyyy", "annee", "anno", "jaar"),
    "month": ("month", "mon", "mo", "mn", "mm", "monat", "mois", "mes", "period"),
    "quarter": ("quarter", "qtr", "period"),
    "week": ("week", "wk"),
    "day": ("day", "dy", "dd", "doy", "tag", "jour"),
    "hour": ("hour", "hr", "hh", "stunde", "heure", "he", "hour ending", "time", "hhmm"),
    "minute": ("minute", "min", "mn", "mm"),
    "second": ("second", "sec", "ss"),
}
# These are labels wherever they stand. The short names above may also be measurements.
CALENDAR = (*PARTS["year"], "quarter", "month", "mon", "week", "day", "hour", "minute", "second")
CLOCKS = ("date", "datum", "datetime", "timestamp", "time", "t", "period", "frame", "step")
TRACK_IDS = (
    "particle",
    "track_id",
    "track",
    "trackid",
    "trajectory",
    "particle_id",
    "trajectory_id",
    "traj_idx",
)
_COUNTERS = ("idx", "id", "row", "no", "#", "obs", "unnamed")
_TIME_WORD = re.compile(
    r"date|datum|fecha|time|stamp|unix|epoch|yyyy|(\b|_)(ts|dt|jd|mjd|ym|day|month|monat|mois|mes|period)(\b|_)"
)


@lru_cache(maxsize=2**14)
def stem(name: Hashable) -> str:
    """Return a name in lower case, without a unit in brackets or pandas' suffix."""
    return re.sub(r"\s*(\(.*\)|\[.*\]|: \d+)$|_(s|ms|sec)$", "", str(name).strip().casefold())


@lru_cache(maxsize=2**14)
def bare_name(name: Hashable) -> str:
    """Return the letters and digits of a name's `stem`."""
    return re.sub(r"[\W_]", "", stem(name))


def is_time_name(name: Hashable) -> bool:
    """Return whether a name is that of a time and nothing else."""
    return stem(name) in CALENDAR + CLOCKS


def mentions_time(name: Hashable) -> bool:
    """Return whether a name might be that of a time, as trade_date is."""
    return is_time_name(name) or bool(_TIME_WORD.search(stem(name)))


def is_track_id(name: Hashable) -> bool:
    """Return whether a name is one that particle trackers give their column of ids."""
    return bare_name(name) in map(bare_name, TRACK_IDS)


def find_column(table: "pd.DataFrame", wanted: Iterable[Hashable]) -> Hashable:
    """Return the first of the wanted columns that the table has, in any letter case, or None."""
    for name in wanted:
        if name in table.columns:
            return name
        folded = str(name).strip().casefold()
        matches = [column for column in table.columns if str(column).strip().casefold() == folded]
        if len(matches) == 1:
            return matches[0]
    return None


def require_column(table: "pd.DataFrame", name: Hashable) -> Hashable:
    """Return a name as the table spells it, and refuse one that is absent or is there twice."""
    if (found := find_column(table, [name])) is None:
        columns = ", ".join(map(str, table.columns))
        raise InputError(f"There is no column {name!r}. The columns are: {columns}.")
    if (table.columns == found).sum() > 1:
        raise InputError(f"Two columns are both called {found!r}. Rename one.")
    return found


def is_label(column: "pd.Series", table: "pd.DataFrame") -> bool:
    """Return whether a numeric column is a year, a time or a row number, by its name or its even steps."""
    name = stem(column.name)
    if name in CALENDAR + CLOCKS[:-1] + _COUNTERS:
        also_measured = name in ("t", "no", "obs", "period")
        return not also_measured or is_monotonic(column)
    if name == "index" and _is_row_index(column, table):
        return True
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return table.shape[1] > 1 and len(values) > 2 and _has_even_steps(values[:4]) and _has_even_steps(values)


def is_monotonic(column: "pd.Series") -> bool:
    """Return whether values only rise or only fall, apart from any gaps."""
    values = column.dropna()
    return values.is_monotonic_increasing or values.is_monotonic_decreasing


@np.errstate(invalid="ignore", over="ignore")
def _has_even_steps(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps[0] != 0 and (abs(steps - steps[0]) <= 1e-6 * abs(steps[0])).all())


def _is_row_index(column: "pd.Series", table: "pd.DataFrame") -> bool:
    """Tell what pandas and R write in front of a table from an index of prices."""
    whole = bool((column.dropna() % 1 == 0).all())
    if column.isna().all() or (whole and max((column.diff() == step).mean() for step in (1, -1)) >= 0.75):
        return True
    if not column.name == "index" == table.columns[0]:
        return False
    return (whole and column.is_unique) or (table.index.dtype.kind != "M" and is_monotonic(column))


def data_columns(table: "pd.DataFrame") -> list[Hashable]:
    """Return the columns that could be series. One with a stray word still counts."""
    return [name for name, column in table.items() if _could_be_series(column, table)]


def _could_be_series(column: "pd.Series", table: "pd.DataFrame") -> bool:
    if column.dtype.kind in "iuf":
        return bool(column.notna().any()) and not is_label(column, table)
    return bool(fault_of(column))


def exact_copies(names: Iterable[Hashable], column: "Callable[[int], pd.Series]") -> list[bool]:
    """Return which columns equal the first one of the same name. `column` gives one by its position."""
    firsts = dict[Hashable, int]()
    originals = [firsts.setdefault(name, j) for j, name in enumerate(names)]
    return [j != first and column(j).equals(column(first)) for j, first in enumerate(originals)]


def factorized(table: "pd.DataFrame") -> "Iterator[tuple[int, np.ndarray, pd.Index]]":
    """Yield each column's position, the codes of its cells and its distinct values."""
    import pandas as pd

    for j, (_, column) in enumerate(table.items()):
        with suppress(TypeError):  # lists and arrays have no codes
            yield j, *pd.factorize(column)
