"""pandas objects as arrays in time order. Nothing here imports pandas unless the user has."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from fbm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

REVERSED_NOTE = "The newest row came first, so the rows were put in time order."


def _is_pandas(value: object, name: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], name))


def is_series(value: object) -> "TypeGuard[pd.Series]":
    """Return whether `value` is a pandas Series."""
    return _is_pandas(value, "Series")


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    """Return whether `value` is a DataFrame."""
    return _is_pandas(value, "DataFrame")


def is_index(value: object) -> "TypeGuard[pd.Index]":
    """Return whether `value` is a pandas Index."""
    return _is_pandas(value, "Index")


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


def dates_of(index: "pd.Index") -> "pd.Index | None":
    """Return the index if it holds dates, as dates, and otherwise None."""
    import pandas as pd

    if index.inferred_type in ("datetime64", "period", "timedelta64", "date", "datetime"):
        return index
    if index.inferred_type == "string" and len(index) and index.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    return None


def runs_backwards(index: "pd.Index", place: Callable[[int], str] = "row {}".format) -> bool:
    """Return whether a date index has the newest row first. Any other disorder is an error."""
    dates = dates_of(index)
    if dates is None or len(dates) < 2:
        return False
    if dates.hasnans:
        raise InputError(f"There is no date in {place(int(dates.isna().argmax()))}. Give it one or drop it.")
    if dates.has_duplicates:
        row = int(dates.duplicated().argmax())
        raise InputError(
            f"The date {show(index[row])} is repeated in {place(row)}. Keep one row for each date."
        )
    if dates.is_monotonic_increasing or dates.is_monotonic_decreasing:
        return not dates.is_monotonic_increasing
    rising = np.asarray(dates[1:] > dates[:-1])
    row = 1 + int((rising != (rising.mean() >= 0.5)).argmax())
    raise InputError(f"The date {show(index[row])} in {place(row)} is out of order. Sort the rows by date.")
