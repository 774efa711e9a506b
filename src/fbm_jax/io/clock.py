"""Which columns of a table tell the time, and what time they tell."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.io import date_parts, dates
from fbm_jax.io.columns import CALENDAR, CLOCKS, PARTS, is_label, mentions_time, stem
from fbm_jax.io.date_parts import Columns
from fbm_jax.io.options import ReadOptions
from fbm_jax.series.clock.order import RowNamer
from fbm_jax.series.frames import fault_of, show

_IN_FRONT = 4  # columns that may tell the time whatever their names
_PEEK = 25  # cells that are tested, to judge a column
_PART_NAMES = {name for names in PARTS.values() for name in names}


class Clock(NamedTuple):
    """The times of a table's rows."""

    names: list[Hashable]  # of the columns that give them, coarsest first
    times: pd.Index
    keys: np.ndarray  # numbers that sort as the times do

    @property
    def label(self) -> str:
        """The columns' names, for a message."""
        return " and ".join(map(str, self.names))

    def show(self, row: int) -> str:
        """Return a row's time as a person would write it."""
        return f"{time:.15g}" if isinstance(time := self.times[row], float) else show(time)

    def take(self, rows: np.ndarray) -> "Clock":
        """Return the clock of some rows."""
        return Clock(self.names, self.times[rows], self.keys[rows])


def with_clock(
    table: pd.DataFrame, name_row: RowNamer, options: ReadOptions, remarks: list[str]
) -> tuple[pd.DataFrame, Clock | None]:
    """Return the table and its clock. The first column of dates becomes the index."""
    columns = _candidates(table, options.id_columns(table.columns))
    for name, column in columns.items():
        try:
            days = _dates(column, options.dayfirst, remarks, alone=table.shape[1] == 1)
            if days is None:
                continue
            _check_each_is_a_date(days, column, name_row)
        except InputError:
            if not options.holds_tracks(table.columns):
                raise
            continue  # tracks seldom need their dates
        finer, days = _with_time_of_day(days, name, columns)
        if len(days) == 1 or days[-1] != days[0] or (days != days[0]).any():  # unlike the day of a download
            index = _in_usual_unit(pd.DatetimeIndex(days, name=name, copy=False))
            rest = table.loc[:, (table.columns != name) | table.columns.duplicated()]
            return rest.set_axis(index), Clock([name, *finer], index, days.view(np.int64))
    return table, _without_dates(table, columns)


def _candidates(table: pd.DataFrame, ids: Sequence[Hashable]) -> Columns:
    """Return the columns that might tell the time, which in a wide table are few."""
    described = zip(table.columns, table.dtypes, table.columns.duplicated(), strict=True)
    likely = [
        j
        for j, (name, dtype, again) in enumerate(described)
        if j < _IN_FRONT or dtype.kind not in "iuf" or stem(name) in _PART_NAMES or mentions_time(name)
        if name not in ids and not again
    ]
    return {table.columns[j]: table.iloc[:, j] for j in likely}


def _mostly(column: pd.Series, test: Callable[[str], bool]) -> bool:
    cells = column.iloc[:: len(column) // _PEEK + 1] if column.dtype.kind in "OU" else ()
    return sum(test(str(cell)) for cell in cells) > len(cells) / 2


def _dates(column: pd.Series, dayfirst: bool | None, remarks: list[str], alone: bool) -> np.ndarray | None:
    if column.dtype.kind == "M":
        index = pd.DatetimeIndex(column, copy=False)
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    if _mostly(column, dates.is_date):
        return dates.parse_dates(column, dayfirst, remarks)
    days = date_parts.packed_dates(column) if column.dtype.kind in "iuf" and not alone else None
    if days is not None:
        remarks.append(f"The numbers in column {column.name} were read as dates.")
    return days


def _check_each_is_a_date(days: np.ndarray, column: pd.Series, name_row: RowNamer) -> None:
    if (wrong := np.isnat(days)).any():
        cell = column.iloc[row := int(wrong.argmax())]
        where = f"{name_row(row).capitalize()}: {'' if pd.isna(cell) else str(cell)!r}"
        raise InputError(f"{where} in column {column.name} is not a date. Correct it or remove the row.")


def _in_usual_unit(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give dates the unit in which this pandas reads them, unless that would not hold them."""
    unit = pd.to_datetime(["2000-01-01"]).unit
    if index.unit in (unit, "ns"):
        return index
    fits = unit != "ns" or 1678 < index.min().year <= index.max().year < 2262
    return index.as_unit(unit) if fits else index


def _with_time_of_day(
    days: np.ndarray, name: Hashable, columns: Columns
) -> tuple[list[Hashable], np.ndarray]:
    """Add the time that follows plain days, or that any column has if the days repeat. Name the columns."""
    if any((some != some.astype("M8[D]")).any() for some in (days[:_PEEK], days[:: len(days) // _PEEK + 1])):
        return [], days
    names = list(columns)
    repeated = date_parts.repeats(days)
    for following in names[names.index(name) + 1 :][:1]:
        seconds = _times_of_day(columns[following])
        if seconds is not None and not np.isnan(seconds).any():
            return [following], days + dates.durations(seconds)
    others = {other: column for other, column in columns.items() if other != name and repeated}
    names, found = date_parts.finer_parts(others, {}, ("hour", "minute", "second"))
    return names, days + dates.durations(date_parts.seconds_of(found)) if names else days


def _times_of_day(column: pd.Series) -> Floats | None:
    return dates.parse_clocks(column) if _mostly(column, dates.is_clock) else None


def _without_dates(table: pd.DataFrame, columns: Columns) -> Clock | None:
    """Return the likeliest clock. If that one is in order but too coarse, a finer one takes its place."""
    clocks = _clocks(table, columns)
    first = next(clocks, None)
    if first is None or len(first.names) > 1:
        return first
    keys = pd.Index(first.keys, copy=False)
    is_coarse = (keys.is_monotonic_increasing or keys.is_monotonic_decreasing) and not keys.is_unique
    finer = (clock for clock in clocks if not date_parts.repeats(clock.keys))
    return next(finer, first) if is_coarse else first


def _clocks(table: pd.DataFrame, columns: Columns) -> Iterator[Clock]:
    """Yield the parts of a date together, and then single columns of numbers or of times of day."""
    year = date_parts.year_column(table)
    finer = tuple(PARTS)[1:]
    if year is None:
        named = {name: column for name, column in columns.items() if stem(name) in CALENDAR}
        names, found = date_parts.finer_parts(named, {}, finer)
        if len(names) > 1:
            elapsed = date_parts.as_dates(found) - np.datetime64(0, "us")
            yield Clock(names, pd.Index(elapsed), date_parts.order_keys(found))
    else:
        column = next(column for name, column in table.items() if name == year)
        years = date_parts.with_century(column.ffill().to_numpy(float, na_value=np.nan))
        wanted = finer if date_parts.can_be("year", years) else ()
        names, found = date_parts.finer_parts(columns, {"year": years}, wanted)
        if names:
            times = pd.DatetimeIndex(date_parts.as_dates(found))
            yield Clock([year, *names], times, date_parts.order_keys(found))
        yield Clock([year], pd.Index(column), column.to_numpy(float, na_value=np.nan))
    usual = CALENDAR + CLOCKS
    for name in sorted(columns, key=lambda name: (*usual, stem(name)).index(stem(name))):
        column = columns[name]
        is_named = mentions_time(name)
        if stem(name) in CALENDAR and (fault := fault_of(column)):
            raise InputError(fault)
        if not (is_named or name == table.columns[0]):
            continue
        if (seconds := _times_of_day(column)) is not None:
            yield Clock([name], pd.TimedeltaIndex(dates.durations(seconds)), seconds)
        elif column.dtype.kind in "iuf":  # any two of three signs will do
            keys = column.to_numpy(float, na_value=np.nan)
            if is_named + is_label(column, table) + _is_epoch(keys) > 1:
                yield Clock([name], pd.Index(column, copy=False), keys)


def _is_epoch(values: np.ndarray) -> bool:
    """Return whether numbers run one way, and could be seconds since 1970, or thousandths and so on."""
    if not any(1e8 < values[0] / scale < 4e9 for scale in (1, 1e3, 1e6, 1e9)) or len(values) < 3:
        return False
    steps = np.diff(values)
    return bool(min(np.mean(steps > 0), np.mean(steps < 0)) < 0.1)
