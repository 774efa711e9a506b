"""Which way times run, and where they repeat or stray from that direction."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Ints
from fbm_jax.errors import InputError
from fbm_jax.series.clock.stamps import Stamps, is_time_label, stamps_of_index
from fbm_jax.series.frames import dates_of, plain_index, show

if TYPE_CHECKING:
    import pandas as pd

RowNamer = Callable[[int], str]  # says where a row is, as in "line 12"
REVERSED_NOTE = "The newest row came first, so the rows were put in time order."
_FINER_NAME = re.compile(r"(?i)quarter|month|week|day|hour|min|sec|time|period|step|seq|tick$")


class Order(NamedTuple):
    """How the times of some series run.

    Attributes:
        backwards: For each series, whether most of its steps go back in time.
        misplaced: The rows that step against that direction, although their time is new.
        repeated: The rows whose time an earlier row of the series has.
        slots: If there are such rows, the number of each row's time, counted as the times first appear.
    """

    backwards: Bools
    misplaced: Ints
    repeated: Ints
    slots: Ints | None = None

    @property
    def strays(self) -> Ints:
        """The rows that are out of order if none is dropped: misplaced ones, and repeats that stand apart."""
        if self.slots is None:
            return self.misplaced
        return np.union1d(self.misplaced, 1 + np.flatnonzero(np.diff(self.slots) < 0))


def order_of(keys: np.ndarray, series: Ints | None = None) -> Order:
    """Return how times run. `series` numbers the series of each row from 0, and never falls."""
    none = np.empty(0, dtype=int)
    count = 1 if series is None else int(series[-1]) + 1
    rises = keys[1:] > keys[:-1]
    if (rises if series is None else rises | (series[1:] != series[:-1])).all():
        return Order(np.zeros(count, dtype=bool), none, none)
    if series is None and (keys[1:] < keys[:-1]).all():
        return Order(np.ones(1, dtype=bool), none, none)

    owners = np.zeros(len(keys), dtype=int) if series is None else series
    by_time = np.lexsort((keys, owners))
    is_new = np.append(True, (keys[by_time][1:] != keys[by_time][:-1]) | (np.diff(owners[by_time]) != 0))
    firsts = np.sort(by_time[is_new])
    slots = None
    if not is_new.all():
        slots = np.empty(len(keys), dtype=int)
        slots[by_time] = firsts.searchsorted(by_time[is_new])[is_new.cumsum() - 1]

    earlier, later = firsts[:-1], firsts[1:]
    steps = (keys[later] > keys[earlier]).astype(int) - (keys[later] < keys[earlier])
    steps[owners[later] != owners[earlier]] = 0
    backwards = np.bincount(owners[later], steps, count) < 0
    misplaced = later[steps == np.where(backwards[owners[later]], 1, -1)]
    return Order(backwards, misplaced, np.sort(by_time[~is_new]), slots)


def out_of_order(time: str, place: str) -> str:
    """Return what to say of a time that breaks the order. `time` is like "date 2020-01-31"."""
    return f"The {time} is out of order in {place}. Sort the rows by time."


def repeated(time: str, place: str) -> str:
    """Return what to say of a time that two rows share, although their values differ."""
    return (
        f"The {time} is repeated in {place}, with other values. To merge such rows use "
        'repeats="last" or repeats="mean", or to count each as a step use repeats="keep".'
    )


def time_in(stamps: Stamps, row: int) -> str:
    """Return a row's time for a message."""
    return f"{'date' if stamps.dated else 'time'} {show(stamps.labels[row])}"


def runs_backwards(index: "pd.Index", is_time: bool = False) -> bool:
    """Return whether an index has the newest row first. Dates that are missing or misplaced are an error.

    Numbers count as times if the index `is_time`, or is called so. Repeats are left for `repeats.py`.
    """
    if len(index) < 2:
        return False
    if index.dtype.kind in "iufMm" and index.is_monotonic_increasing:
        return False
    if (stamps := stamps_of_index(index, is_time)) is None:
        return index.nlevels > 1 and _levels_run_backwards(index)
    keys = stamps.keys
    missing = keys != keys
    order = order_of(keys)
    if stamps.dated and missing.any():
        raise InputError(f"There is no date in row {int(missing.argmax())}. Give it one or drop it.")
    if stamps.dated and len(order.misplaced):
        row = int(order.misplaced[0])
        raise InputError(out_of_order(time_in(stamps, row), f"row {row}"))
    return bool(order.backwards[0]) and not (missing.any() or len(order.misplaced))


def refuse_repeats(index: "pd.Index") -> None:
    """Refuse dates that repeat, for those who cannot merge rows."""
    stamps = stamps_of_index(index)
    if stamps is not None and stamps.dated and len(rows := order_of(stamps.keys).repeated):
        raise InputError(f"The {time_in(stamps, rows[0])} is repeated. Keep one row for each date.")


def _levels_run_backwards(index: "pd.Index") -> bool:
    """Return whether the newest row comes first, where time has several levels, as days and hours are."""
    import pandas as pd

    levels = [plain_index(index.get_level_values(level)) for level in range(index.nlevels)]
    levels = [level for level in levels if level.nunique() > 1]
    dated = [dates_of(level) is not None for level in levels]
    starts_with_time = bool(levels) and (dated[0] or is_time_label(levels[0].name))
    if starts_with_time and all(map(_divides_time, levels[1:])):
        rows = pd.MultiIndex.from_arrays(levels)
        if rows.is_unique and (rows.is_monotonic_increasing or rows.is_monotonic_decreasing):
            return not rows.is_monotonic_increasing
    if any(dated):
        raise InputError(
            "The index repeats its dates, so it seems to hold several series. Give each a column with "
            "unstack, or pass y.groupby(level=…)."
        )
    return False


def _divides_time(level: "pd.Index") -> bool:
    """Tell a level that orders the rows of one time, as hours do, from one of tickers or stations."""
    if level.dtype.kind in "iuf":
        return level.name is None or bool(_FINER_NAME.search(str(level.name)))
    return level.dtype.kind in "mM" or level.inferred_type == "time"
