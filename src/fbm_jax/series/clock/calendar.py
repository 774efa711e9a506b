"""Times as the time since the first. Dates that keep to a calendar's months or days get equal ones."""

import re
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.series.frames import in_model_calendar

_HOUR, DAY = 3600.0, 86400.0
_YEAR = 365.25 * DAY
_MONTH = _YEAR / 12
SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": _HOUR,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": _MONTH,
    "years": _YEAR,
}
_SPELLINGS = {  # as the CF conventions allow them
    "ns": "ns|nanoseconds?",
    "us": "us|microseconds?",
    "ms": "ms|msecs?|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "weeks?",
    "months": "months?",
    "years": "yrs?|years?",
}
_LEEWAY = 4 * DAY  # how far weekends and holidays move a monthly date
_ENOUGH_MONTHS = 12  # fewer dates than this could keep within the leeway by chance
_SEASON = 28  # days, at least, between two changes of the clock
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


class Elapsed(NamedTuple):
    """The time since the first of some rising times: in seconds for dates, and otherwise in their own unit.

    Attributes:
        times: That time, for each.
        rounding: The error that their type gives them.
        year: The seconds in a year of their calendar.
    """

    times: Floats
    rounding: float = 0.0
    year: float = _YEAR

    def seconds_in(self, unit: str) -> float:
        """Return how long one of the units in `SECONDS` lasts in this calendar."""
        return SECONDS[unit] * (self.year / _YEAR if unit in ("months", "years") else 1)


def elapsed(values: np.ndarray) -> Elapsed:
    """Count the values of rising `Stamps` from the first."""
    if in_model_calendar(values):
        year = year_of(values)
        return Elapsed(_model_seconds(values, year), year=year)
    if values.dtype.kind == "M":
        return Elapsed(calendar_seconds(values))
    if values.dtype.kind == "m":
        return Elapsed(_seconds(values))
    if values.dtype.kind != "f":
        whole = values.astype(np.int64)
        return Elapsed((whole - whole[:1]).astype(float))
    rounding = float(np.finfo(values.dtype).eps * abs(values).max(initial=0))
    return Elapsed(values.astype(float) - values[:1], rounding)


def year_of(dates: np.ndarray) -> float:
    """Return the seconds in a year of some dates' calendar."""
    return _DAYS_A_YEAR.get(dates[0].calendar, 365.25) * DAY if in_model_calendar(dates) else _YEAR


def stated_unit(units: object) -> str | None:
    """Return the unit of time that an attribute such as "months since 1990-01-01" names, if it names one."""
    text = units.strip().casefold() if isinstance(units, str) else ""
    named = (unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(f"({spelling})( since .*)?", text))
    return next(named, None)


def calendar_seconds(dates: np.ndarray) -> Floats:
    """Return the time since the first date, with equal months or days if the dates keep to those."""
    seconds = _seconds(dates)
    if len(dates) < 2 or np.diff(seconds).min() < DAY - _HOUR:
        return seconds
    months, days = np.round(seconds / _MONTH), np.round(seconds / DAY)
    if _keep_to_months(dates, seconds, months):
        return months * _MONTH
    return days * DAY if _keep_to_days(seconds - days * DAY, days) else seconds


def _seconds(times: np.ndarray) -> Floats:
    """Return the seconds since the first of NumPy's times."""
    ticks = times.astype(np.int64)
    tick = np.array(1, (times[:0] - times[:0]).dtype)
    since_first = (ticks - ticks[:1]).astype(float)
    if len(ticks) and float(ticks[-1]) - float(ticks[0]) >= 2.0**63:  # 292 years of nanoseconds
        since_first = ticks.astype(float) - float(ticks[0])
    second = np.timedelta64(1, "s")
    return since_first / (second / tick) if tick < second else since_first * (tick / second)


def _model_seconds(dates: np.ndarray, year: float) -> Floats:
    """Return the time since the first of cftime's dates. Monthly ones are a twelfth of their year apart."""
    seconds = (dates - dates[0]).astype("m8[us]") / np.timedelta64(1, "s")
    month, day, hour = np.array([(12 * one.year + one.month, one.day, one.hour) for one in dates]).T
    # The same days of our own calendar tell whether they are monthly.
    ours = (month - 1 - 12 * 1970).astype("M8[M]") + (24 * (day - 1) + hour).astype("m8[h]")
    months = (month - month[0]).astype(float)
    if len(dates) > 1 and _keep_to_months(ours, seconds, months):
        return months * year / 12
    return seconds


def _keep_to_months(dates: np.ndarray, seconds: Floats, months: Floats) -> bool:
    """Return whether each date has a month of its own, and the same place from its start or from its end."""
    if not np.diff(months).all():
        return False
    own = dates[0].astype("M8[M]") + months.astype(int).astype("m8[M]")
    edges = own, own + np.timedelta64(1, "M")
    wander = min(np.ptp((dates.astype("M8[s]") - edge) / np.timedelta64(1, "s")) for edge in edges)
    uneven = np.ptp(np.diff(seconds)) > _HOUR
    return bool(wander <= (_LEEWAY if uneven and len(dates) >= _ENOUGH_MONTHS else _HOUR))


def _keep_to_days(shifts: Floats, days: Floats) -> bool:
    """Return whether the time of day is constant but for rare changes of the clock, as UTC shows them."""
    changes = np.flatnonzero(np.diff(shifts))
    rare = (days[changes[1:] + 1] - days[changes[:-1]] >= _SEASON).all()
    return bool(rare and np.ptp(shifts) <= _HOUR and not (shifts % (_HOUR / 2)).any())
