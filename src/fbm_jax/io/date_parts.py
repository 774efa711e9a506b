"""Dates that come as numbers: in a column for each part, or packed together as in 202401."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats
from fbm_jax.io.columns import PARTS, is_label, is_monotonic, mentions_time, stem
from fbm_jax.io.dates import first_year, is_clock, month_of, parse_clocks
from fbm_jax.series.clock.stamps import YEARS, unpacked_dates

Parts: TypeAlias = dict[str, Floats]
Columns: TypeAlias = Mapping[Hashable, pd.Series]
_SECONDS = {"week": 7 * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}
_LIMITS = {"year": (0, 9999), "month": (1, 12), "quarter": (1, 4), "week": (0, 53), "day": (0, 367)}
_LIMITS |= {"hour": (0, 24), "minute": (0, 60), "second": (0, 61)}
_COARSER = {"minute": "hour", "second": "minute"}  # without which "min" is no time
_LONGEST_MONTH = 31 * 86400


def year_column(table: pd.DataFrame) -> Hashable:
    """Return the name of the column that is called "year" or the like, or of a first that counts years."""
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if stem(name) in PARTS["year"] and table[name].dtype.kind in "iuf" and _could_be_years(table[name]):
            return name
    if [*map(stem, table.columns[:2])] == ["yy", "mm"] and table.dtypes.iloc[0].kind in "iuf":
        return table.columns[0]  # elsewhere, yy is a measurement
    _, first = next(iter(table.items()))
    if min(table.shape) < 2 or first.dtype.kind not in "iuf" or not first.between(*YEARS).all():
        return None
    steps = first.diff().iloc[1:]
    counts = first.name in ("column_1", "index") and max(steps.isin([0, i]).mean() for i in (1, -1)) > 0.9
    return first.name if counts or is_label(first, table) else None


def _could_be_years(column: pd.Series) -> bool:
    """Tell years from each year's mean, which stands under the same name after the months."""
    values = column.dropna()
    return bool(is_monotonic(values) or values.between(*YEARS).all() or (values % 1 == 0).mean() > 0.9)


def with_century(years: Floats) -> Floats:
    """Return years with their century, if they have two digits and pass from 99 to 0."""
    if years.min() != 0 or years.max() != 99 or len(short := set(np.unique(years).astype(int))) == 100:
        return years
    first = first_year(short)
    return first + (years - first) % 100


def finer_parts(columns: Columns, known: Parts, wanted: tuple[str, ...]) -> tuple[list[Hashable], Parts]:
    """Add parts to the known ones for as long as the times repeat. Return the columns that gave them too."""
    names = list[Hashable]()
    parts = dict(known)
    for part in wanted:
        is_covered = part in ("quarter", "week") and "month" in parts
        if is_covered or (part in _COARSER and _COARSER[part] not in parts):
            continue
        usable = (
            (name, values)
            for name, column in columns.items()
            if name not in names and _may_hold(part, column, len(names))
            if (values := _values(part, column)) is not None
        )
        if (found := next(usable, None)) is not None and (not parts or repeats(order_keys(parts))):
            names.append(found[0])
            parts[part] = found[1]
    return names, parts


def _may_hold(part: str, column: pd.Series, earlier: int) -> bool:
    if column.dtype.kind not in "iuf":
        test = {"month": month_of, "hour": is_clock}.get(part)
        return test is not None and bool(test(str(column.iloc[0])))
    follows_unnamed_year = part in ("month", "day") and column.name == f"column_{earlier + 2}"
    return follows_unnamed_year or stem(column.name) in PARTS[part]


def _values(part: str, column: pd.Series) -> Floats | None:
    if column.dtype.kind in "iuf":  # a sheet may give a part only where it changes
        values = column.ffill().to_numpy(float, na_value=np.nan)
        if part == "hour" and values.max() > 99 and (values % 100 < 60).all():  # 1330 or 133000
            packed = values * (100 if values.max() <= 2400 else 1)
            values = packed // 10**4 + packed // 100 % 100 / 60 + packed % 100 / 3600
    elif part == "hour":
        values = parse_clocks(column) / 3600
    else:
        codes, cells = pd.factorize(column)
        values = np.array([*(month_of(str(cell)) for cell in cells), None], dtype=float)[codes]
    return values if can_be(part, values) else None


def can_be(part: str, values: Floats) -> bool:
    """Return whether numbers are all possible as that part of a date."""
    low, high = _LIMITS[part]
    whole = part in ("day", "hour", "second") or (values == np.floor(values)).all()
    return bool(whole and low <= values.min() and values.max() <= high)


def repeats(keys: np.ndarray) -> bool:
    """Return whether any two keys are equal."""
    return not (keys[1:] > keys[:-1]).all() and pd.Index(keys).has_duplicates


def packed_dates(column: pd.Series) -> np.ndarray | None:
    """Return numbers such as 202401, 2024.01, 01.2024 and 20240131 as dates, unless that may be chance."""
    values = column.to_numpy(float, na_value=np.nan)
    named = mentions_time(column.name)
    first = values[0]
    readings = [values]
    if named and np.isfinite(values).all() and 0 < first % 1 < 0.25:
        readings = [(100 * values).round(6)] if first > 13 else [(values % 1 * 1e6).round(3) + values // 1]
    elif "date" in stem(column.name) and 0 < first < 1e6 and (first > 1e5 or column.nunique() > 31):  # 240131
        readings.append(values + np.where(values < 5e5, 2e7, 19e6))
    dates = next((dates for one in readings if (dates := unpacked_dates(one)) is not None), None)
    if not named and (values % 1).any():  # only a time has parts of a day
        return None
    is_sure = (named and readings[0] is values) or (dates is not None and column.nunique() > 12)
    return dates if is_sure else None


def as_dates(parts: Parts) -> np.ndarray:
    """Return the dates that some parts make."""
    starts = _months(parts).astype(int).astype("M8[M]").astype("M8[us]")
    return starts + np.round(seconds_of(parts) * 1e6).astype("m8[us]")


def order_keys(parts: Parts) -> Floats:
    """Return numbers that sort as the parts' dates do. They keep a model's 30 February before 1 March."""
    return _months(parts) * _LONGEST_MONTH + seconds_of(parts)


def seconds_of(parts: Parts) -> Floats:
    """Return the time that the parts finer than a month add."""
    counted = (
        size * (parts[part] - (part in ("week", "day"))) for part, size in _SECONDS.items() if part in parts
    )
    return sum(counted, np.zeros(1))


def _months(parts: Parts) -> Floats:
    """Return the months since January 1970."""
    month = parts["month"] if "month" in parts else 3 * parts.get("quarter", np.ones(1)) - 2
    year = parts.get("year", np.full(1, 1970.0))
    months = 12 * (year - 1970) + month - 1
    if "month" in parts and len(turns := np.flatnonzero(np.diff(year))):
        # A water year runs from October to September, say, and so begins in the year before.
        last = month[turns[0]]
        earlier = months - 12 * (month > last)
        if (month[turns] == last).all() and np.isin(np.diff(earlier), (0, 1)).all():
            return earlier
    return months
