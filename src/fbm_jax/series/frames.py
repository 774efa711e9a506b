"""pandas objects as arrays in time order. Nothing here imports pandas unless the user has."""

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from pandas.api.typing import SeriesGroupBy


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
    if isinstance(label, np.datetime64):
        label = np.datetime_as_string(label, "auto").replace("T", " ")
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
    if isinstance(index, pd.PeriodIndex):  # `to_timestamp` may not reach before 1678
        unit = "ns" if index.freqstr == "ns" else "us"
        return np.asarray(index.asfreq(unit, "S").astype("i8")).view(f"M8[{unit}]")
    if index.dtype.kind == "m" or in_model_calendar(index) or dates_of(index.dropna()) is None:
        return np.asarray(index)
    try:
        return pd.to_datetime(index, format="ISO8601", utc=True).tz_convert(None).to_numpy()
    except pd.errors.OutOfBoundsDatetime:
        return np.array(index, dtype="M8[us]")


def same_dates(first: "pd.Index", second: "pd.Index") -> bool:
    """Return whether two indexes have the same dates in the same order, whatever types hold them."""
    if plain_index(first).equals(plain_index(second)):
        return True
    ours, theirs = numpy_times(first), numpy_times(second)
    return ours.dtype.kind == theirs.dtype.kind == "M" and np.array_equal(ours, theirs)
