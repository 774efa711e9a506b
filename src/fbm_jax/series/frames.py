"""pandas objects as arrays in time order. Nothing here imports pandas unless the user has."""

import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from fbm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from pandas.api.typing import SeriesGroupBy

_TIME_NAMES = ("year", "date", "time")
_FINER_NAME = re.compile(r"(?i)quarter|month|week|day|hour|min|sec|time|period|step|seq|tick$")
REVERSED_NOTE = "The newest row came first, so the rows were put in time order."


class Stray(str):
    """A file's cell that is no number although its column's others are. Using it raises its `fault`."""

    fault: str

    @classmethod
    def of(cls, text: str, fault: str) -> "Stray":
        """Return a cell that holds `text`, and whose use raises `fault`."""
        cell = cls(text)
        cell.fault = fault
        return cell


def fault_of(cells: "pd.Series | np.ndarray") -> str | None:
    """Return the fault of the first `Stray` among some cells, if there is one."""
    strays = (cell for cell in np.ravel(cells) if isinstance(cell, Stray)) if cells.dtype == object else ()
    return next((cell.fault for cell in strays), None)


def _is_pandas(value: object, name: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], name))


def is_series(value: object) -> "TypeGuard[pd.Series]":
    """Return whether `value` is a pandas Series."""
    return _is_pandas(value, "Series")


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    """Return whether `value` is a DataFrame."""
    return _is_pandas(value, "DataFrame")


def has_index(value: object) -> "TypeGuard[pd.Series | pd.DataFrame]":
    """Return whether `value` is a Series or a DataFrame."""
    return is_series(value) or is_frame(value)


def is_index(value: object) -> "TypeGuard[pd.Index]":
    """Return whether `value` is a pandas Index."""
    return _is_pandas(value, "Index")


def as_pandas(value: object) -> object:
    """Return a table or a column of polars or Arrow as pandas has it, and anything else as it is.

    Their tables have no index, so a table's first column of dates becomes one.
    """
    library = type(value).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow") or not hasattr(value, "to_pandas"):
        return value
    table = value.to_pandas(date_as_object=False)
    if not is_frame(table) or table.index.dtype.kind == "M":
        return table
    dates = [name for name, column in table.items() if column.dtype.kind == "M"]
    return table.set_index(dates[0]) if dates else table


def is_grouped(value: object) -> "TypeGuard[SeriesGroupBy]":
    """Return whether `value` is a column of a long table by its groups."""
    return type(value).__name__ == "SeriesGroupBy"


def show(label: object) -> str:
    """Return a row's or a column's label as a person would write it."""
    if isinstance(label, tuple):
        label = tuple(part.item() if isinstance(part, np.number) else part for part in label)
    return str(label).removesuffix(" 00:00:00")


def column_values(column: "pd.Series") -> np.ndarray:
    """Return a Series' values with NaN for every kind of missing value."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.astype(object).where(column.notna(), np.nan).to_numpy()


def in_model_calendar(dates: "pd.Index | np.ndarray") -> bool:
    """Return whether these are cftime's dates, whose years may all have 360 or 365 days."""
    return dates.dtype == object and len(dates) > 0 and type(dates[0]).__module__.startswith("cftime")


def plain_index(index: "pd.Index") -> "pd.Index":
    """Return labels in pandas' ordinary types, which sort by their values.

    Categories, Arrow's arrays and sparse arrays are unwrapped. An interval counts as its start.
    """
    import pandas as pd

    if index.nlevels > 1 or in_model_calendar(index):
        return index
    if isinstance(index.dtype, pd.ArrowDtype):
        cells = index.array.__arrow_array__()
        index = pd.Index(cells.to_pandas(date_as_object=False), name=index.name)
    if isinstance(index, pd.CategoricalIndex):
        categories = pd.Series(plain_index(index.categories))
        return pd.Index(categories.reindex(index.codes), name=index.name)  # a gap has the code -1
    if isinstance(index.dtype, pd.SparseDtype):
        return pd.Index(np.asarray(index), name=index.name)
    if index.dtype == object:
        index = index.astype(float) if index.inferred_type == "decimal" else index.infer_objects()
    return index.left.rename(index.name) if isinstance(index, pd.IntervalIndex) else index


def dates_of(index: "pd.Index") -> "pd.Index | None":
    """Return the index if it holds dates, as dates, and otherwise None."""
    import pandas as pd

    index = plain_index(index)
    kinds = ("datetime64", "period", "timedelta64", "date", "datetime")
    if index.inferred_type in kinds or in_model_calendar(index):
        return index
    if index.inferred_type == "string" and len(index) and index.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    return None


def numpy_times(times: "pd.Series | pd.Index | np.ndarray") -> np.ndarray:
    """Return dates of any kind as NumPy's, in UTC. A period or an interval counts as its start."""
    import pandas as pd

    index = plain_index(pd.Index(times))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "m" or in_model_calendar(index) or dates_of(index.dropna()) is None:
        return np.asarray(index)
    return pd.to_datetime(index, format="ISO8601", utc=True).tz_convert(None).to_numpy()


def same_dates(first: "pd.Index", second: "pd.Index") -> bool:
    """Return whether two indexes have the same dates in the same order, whatever types hold them."""
    if plain_index(first).equals(plain_index(second)):
        return True
    ours, theirs = numpy_times(first), numpy_times(second)
    return ours.dtype.kind == theirs.dtype.kind == "M" and np.array_equal(ours, theirs)


def is_ordered(index: "pd.Index") -> bool:
    """Return whether the labels strictly rise or strictly fall."""
    return index.is_unique and (index.is_monotonic_increasing or index.is_monotonic_decreasing)


def runs_backwards(index: "pd.Index", place: Callable[[int], str] = "row {}".format) -> bool:
    """Return whether a date index has the newest row first. Any other disorder is an error."""
    if len(index) < 2:
        return False
    if (dates := dates_of(index)) is None:
        return _levels_run_backwards(index, place)
    if dates.hasnans:
        raise InputError(f"There is no date in {place(int(dates.isna().argmax()))}. Give it one or drop it.")
    if dates.has_duplicates:
        row = int(dates.duplicated().argmax())
        raise InputError(
            f"The date {show(index[row])} is repeated in {place(row)}. Keep one row for each date."
        )
    if is_ordered(dates):
        return not dates.is_monotonic_increasing
    rising = np.asarray(dates[1:] > dates[:-1])
    mostly_rising = rising.mean() >= 0.5
    row = 1 + int((rising != mostly_rising).argmax())
    raise InputError(f"The date {show(index[row])} in {place(row)} is out of order. Sort the rows by date.")


def _divides_time(level: "pd.Index") -> bool:
    """Tell a level that orders the rows of one time, as hours do, from one of tickers or stations."""
    if level.dtype.kind in "iuf":
        return level.name is None or bool(_FINER_NAME.search(str(level.name)))
    return level.dtype.kind in "mM" or level.inferred_type == "time"


def _levels_run_backwards(index: "pd.Index", place: Callable[[int], str]) -> bool:
    """Return whether the newest row comes first, by the levels that hold dates or are called times."""
    import pandas as pd

    levels = [plain_index(index.get_level_values(level)) for level in range(index.nlevels)]
    levels = [level for level in levels if index.nlevels == 1 or level.nunique() > 1]
    dated = [i for i, level in enumerate(levels) if dates_of(level) is not None]
    first = levels[0] if levels else index
    is_timed = dated[:1] == [0] or (first.dtype.kind in "iuf" and str(first.name).casefold() in _TIME_NAMES)
    if is_timed and all(map(_divides_time, levels[1:])):
        rows = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else plain_index(first)
        if is_ordered(rows):
            return not rows.is_monotonic_increasing
    if dated and levels[dated[0]].has_duplicates:
        raise InputError(
            "The index repeats its dates, so it seems to hold several series. Give each a column with "
            "unstack, or pass y.groupby(level=…)."
        )
    return bool(dated) and runs_backwards(levels[dated[0]], place)
