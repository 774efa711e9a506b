"""The labels that would follow a series' rows: numbers, durations, periods and the dates of any calendar.

Labels are continued only by a rule that all of them obey. Where there is none, the result is NaN or NaT.
Nothing here imports pandas for NumPy's labels.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.series.clock.calendar import calendar_seconds
from fbm_jax.series.frames import dates_of, in_model_calendar, numpy_times, plain_index
from fbm_jax.series.panel import RowLabels

if TYPE_CHECKING:
    import pandas as pd

_MonthStarts: TypeAlias = Callable[[Ints], np.ndarray]

_ROUNDED = 1e-2  # of a step: how far a float may be from an even spacing, as a year with three decimals is
_EXACT = 1e-6  # the same for whole numbers and dates
_MOST_TICKS = 9e18  # that 64 bits can count
_HOUR = 3600.0


class Ahead(NamedTuple):
    """The places whose labels are wanted.

    Attributes:
        rows: The row that each place is counted from.
        steps: How many steps it lies after that row. At 0 it gets the row's own label.
        positions: The time of every row in steps, or None if the rows count as equal steps. Then only the
            last row may have steps after it.
    """

    rows: Ints
    steps: Ints
    positions: Floats | None


def labels_ahead(labels: RowLabels, ahead: Ahead) -> RowLabels:
    """Return the label of each place: as an index if the labels are one, and otherwise as an array."""
    if not isinstance(labels, np.ndarray):
        return _of_index(labels, ahead).set_names(labels.name)
    if labels.dtype.kind in "OU" and not in_model_calendar(labels):
        import pandas as pd

        return np.asarray(_of_index(pd.Index(labels), ahead))
    return _of_array(labels, ahead)


def _of_index(index: "pd.Index", ahead: Ahead) -> "pd.Index":
    import pandas as pd

    index = plain_index(index).to_flat_index()
    if isinstance(index, pd.PeriodIndex):
        ordinals = np.asarray(index.astype("i8")).view("m8[s]")  # as durations, so that they can be NaT
        following = _of_ticks(ordinals, ahead, whole=True).view("i8")
        return pd.Index(pd.arrays.PeriodArray(following, dtype=index.dtype))  # type: ignore[arg-type]
    if isinstance(index, pd.DatetimeIndex):
        return _of_datetime_index(index, ahead)
    labels = np.asarray(index) if dates_of(index) is None else numpy_times(index)
    found = _of_array(labels, ahead)
    return type(index)(found) if in_model_calendar(index) and pd.notna(found).all() else pd.Index(found)


def _of_datetime_index(index: "pd.DatetimeIndex", ahead: Ahead) -> "pd.DatetimeIndex":
    """Continue dates on the local clock if they keep to a time of day or a calendar, and otherwise in UTC."""
    import pandas as pd

    local = index.tz_localize(None)
    if ahead.positions is None and not isinstance(index.freq, pd.offsets.Tick | pd.offsets.Day | None):
        dates = _at_frequency(local, index.freq, ahead)
    elif index.tz is None or _at_one_time_of_day(local.to_numpy()):
        dates = _of_array(local.to_numpy(), ahead)
    else:
        return pd.DatetimeIndex(_of_array(numpy_times(index), ahead), tz="UTC").tz_convert(index.tz)
    zoned = pd.DatetimeIndex(dates).tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT")
    return zoned.where(ahead.steps > 0, index[ahead.rows].as_unit(zoned.unit))


def _at_frequency(index: "pd.DatetimeIndex", frequency: "pd.offsets.BaseOffset", ahead: Ahead) -> np.ndarray:
    import pandas as pd

    dates = _with_room(index.to_numpy())
    unit = pd.DatetimeIndex(dates[-1:]).unit
    try:
        following = pd.date_range(dates[-1], periods=ahead.steps.max() + 1, freq=frequency, unit=unit)
    except (OverflowError, ValueError):  # they run past the last date that pandas has
        return _of_array(index.to_numpy(), ahead)
    return _narrowed(np.where(ahead.steps > 0, following.to_numpy()[ahead.steps], dates[ahead.rows]), index)


def _of_array(labels: np.ndarray, ahead: Ahead) -> np.ndarray:
    if not ahead.steps.any():
        return labels[ahead.rows]
    if labels.dtype.kind in "iuf":
        return _of_numbers(labels, ahead)
    if labels.dtype.kind in "Mm":
        roomy = _with_room(labels)
        found = _of_dates(roomy, ahead) if labels.dtype.kind == "M" else _of_ticks(roomy, ahead)
        return _narrowed(np.where(ahead.steps > 0, found, roomy[ahead.rows]), labels)
    following = _of_model_dates(labels, ahead) if in_model_calendar(labels) else np.nan
    return np.where(ahead.steps > 0, following, labels[ahead.rows].astype(object))


def _step_length(elapsed: np.ndarray, positions: Floats | None, tolerance: float = _EXACT) -> float:
    """Return how much a clock gains in a step, given what it has gained at each row. NaN if it is uneven.

    Rows that have `positions` have a step even if they were rounded to it.
    """
    if len(elapsed) < 2:
        return np.nan
    if positions is not None:
        return float(elapsed[-1] / (positions[-1] - positions[0]))
    length = elapsed[-1] / (len(elapsed) - 1)
    error = abs(elapsed - length * np.arange(len(elapsed))).max()
    return float(length) if error < tolerance * abs(length) + 1e-9 * abs(elapsed[-1]) else np.nan


def _of_numbers(numbers: np.ndarray, ahead: Ahead) -> np.ndarray:
    """Continue numbers. Whole ones stay whole if their step is."""
    whole = numbers.dtype.kind != "f"
    numbers = numbers.astype(np.int64 if whole else float)
    with np.errstate(invalid="ignore"):  # an infinite label makes the step NaN
        length = _step_length(numbers - numbers[0], ahead.positions, _EXACT if whole else _ROUNDED)
    if whole and abs(length - np.round(length)) < _EXACT:
        length = round(length)
    return numbers[ahead.rows] + np.where(ahead.steps > 0, length * ahead.steps, 0)


def _of_ticks(times: np.ndarray, ahead: Ahead, whole: bool = False) -> np.ndarray:
    """Continue evenly spaced dates or durations. With `whole`, a step must be a whole number of ticks."""
    ticks = times.view("i8")
    uneven = np.isnat(times).any()
    length = np.nan if uneven else _step_length(ticks - ticks[:1], ahead.positions)
    if whole and abs(length - np.round(length)) > _EXACT:
        length = np.nan
    return _later(times[ahead.rows], np.where(ahead.steps > 0, length * ahead.steps, 0))


def _later(times: np.ndarray, ticks: Floats) -> np.ndarray:
    """Return times so many ticks of their unit later, with NaT for NaN and for what the unit cannot reach."""
    known = abs(times.view("i8") + ticks) < _MOST_TICKS
    moved = times.view("i8") + np.round(np.where(known, ticks, 0)).astype(np.int64)
    return np.where(known, moved.view(times.dtype), np.array("NaT", times.dtype))


def _of_dates(dates: np.ndarray, ahead: Ahead) -> np.ndarray:
    """Continue NumPy's dates by months, by equal steps or by business days, whichever they keep to."""
    if len(dates) < 2 or np.isnat(dates).any():
        return np.full(len(ahead.rows), "NaT", dates.dtype)
    months = dates.astype("M8[M]").view("i8")

    def starts(months: Ints) -> np.ndarray:
        return months.astype("M8[M]").astype("M8[s]")

    def first_business_days(months: Ints) -> np.ndarray:
        return np.busday_offset(starts(months).astype("M8[D]"), 0, "forward")

    def last_business_days(months: Ints) -> np.ndarray:
        return np.busday_offset(starts(months + 1).astype("M8[D]"), -1, "forward")

    monthly = _by_months(dates, months, starts, ahead, first_business_days, last_business_days)
    if monthly is not None:
        return monthly
    if ahead.positions is None and _are_trading_days(dates):
        last = dates[-1].astype("M8[D]")
        return np.busday_offset(last, ahead.steps) + (dates[-1] - last)
    second = np.timedelta64(1, "s")
    seconds = calendar_seconds(dates)
    if abs(seconds - (dates - dates[0]) / second).max() > _HOUR:  # they wander within their months
        return np.full(len(ahead.rows), "NaT", dates.dtype)
    ticks = second / np.array(1, (dates - dates[0]).dtype)
    return _later(dates[ahead.rows], ticks * _step_length(seconds, ahead.positions) * ahead.steps)


def _of_model_dates(dates: np.ndarray, ahead: Ahead) -> np.ndarray:
    """Continue cftime's dates by months or by equal steps, within their own calendar."""
    first = dates[0]
    new_year = first.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)

    def starts(months: Ints) -> np.ndarray:
        own = [new_year.replace(year=month // 12, month=month % 12 + 1) for month in months.tolist()]
        return (np.array(own) - first).astype("m8[us]")

    elapsed = (dates - first).astype("m8[us]")
    found = _by_months(elapsed, np.array([12 * one.year + one.month - 1 for one in dates]), starts, ahead)
    found = _of_ticks(elapsed, ahead) if found is None else found
    return np.array([np.nan if one is None else first + one for one in found.tolist()], dtype=object)


def _by_months(
    dates: np.ndarray, months: Ints, starts: _MonthStarts, ahead: Ahead, *other_marks: _MonthStarts
) -> np.ndarray | None:
    """Continue dates that keep one distance from a mark in their months, or return None if they do not.

    The marks are a month's start, its end, its middle and any others. Each is a function of the numbers of
    the months, as `starts` is. A month that has no such day gets NaT.
    """
    length = _step_length(months - months[0], ahead.positions)
    if not abs(length - np.round(length)) < _EXACT or (np.diff(months) < 1).any():
        return None

    def ends(months: Ints) -> np.ndarray:
        return starts(months + 1)

    def middles(months: Ints) -> np.ndarray:
        return starts(months) + (ends(months) - starts(months)) // 2

    later = months[ahead.rows] + round(length) * ahead.steps
    for mark in (starts, ends, middles, *other_marks):
        distances = dates - mark(months)
        if (distances == distances[0]).all():
            found = mark(later) + distances[0]
            within = (starts(later) <= found) & (found < ends(later))
            return np.where(within, found, np.array("NaT", found.dtype))
    return None


def _at_one_time_of_day(dates: np.ndarray) -> bool:
    return len(np.unique(dates - dates.astype("M8[D]"))) == 1


def _are_trading_days(dates: np.ndarray) -> bool:
    """Return whether dates fall on all five weekdays and skip the weekends, with few other holes."""
    days = dates.astype("M8[D]")
    on_weekdays = np.is_busday(days).all() and len(np.unique(days.view("i8") % 7)) == 5
    if not (on_weekdays and len(days) > 5 and _at_one_time_of_day(dates)):
        return False
    return bool(np.quantile(np.busday_count(days[:-1], days[1:]), 0.8, method="lower") == 1)


def _with_room(times: np.ndarray) -> np.ndarray:
    """Return times in microseconds if those hold them. That leaves room for half steps and for centuries."""
    converted = times.astype(f"{times.dtype.kind}8[us]")
    return converted if np.array_equal(converted.astype(times.dtype), times, equal_nan=True) else times


def _narrowed(times: np.ndarray, like: RowLabels) -> np.ndarray:
    """Return times in the unit of the given labels, if that holds them."""
    try:
        converted = times.astype(np.asarray(like).dtype)
    except OverflowError:
        return times
    return converted if np.array_equal(converted.astype(times.dtype), times, equal_nan=True) else times
