"""Dates that keep to a calendar's steps, although those are not equally long."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.series.frames import in_model_calendar

if TYPE_CHECKING:
    import cftime
    import pandas as pd

_HOUR, _DAY = 3600.0, 86400.0
_MONTH = 365.25 / 12 * _DAY
_LEEWAY = 4 * _DAY  # how far weekends and holidays move a monthly date
_ENOUGH_MONTHS = 12  # fewer dates than this could keep within the leeway by chance
_SEASON = 28  # days, at least, between two changes of the clock
_HOLIDAY = np.timedelta64(10, "D")  # the longest that markets close for
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


class Holes(NamedTuple):
    """How many steps are far longer than most, and the row after which the longest comes."""

    number: int
    longest: int

    def described(self, time_of: Callable[[int], str]) -> str:
        """Return a phrase for a note, given what to call the time of a row."""
        first, last = time_of(self.longest), time_of(self.longest + 1)
        holes = "holes" if self.number > 1 else "hole"
        return f"{self.number:,} long {holes}, the longest from {first} to {last}"


def calendar_seconds(dates: np.ndarray) -> Floats:
    """Return the time since the first date, with equal months or days if the dates keep to those."""
    seconds = (dates - dates[:1]) / np.timedelta64(1, "s")
    if len(dates) < 2 or np.diff(seconds).min() < _DAY - _HOUR:
        return seconds
    months, days = np.round(seconds / _MONTH), np.round(seconds / _DAY)
    if _keep_to_months(dates, seconds, months):
        return months * _MONTH
    return days * _DAY if _keep_to_days(seconds - days * _DAY, days) else seconds


def year_of(date: "cftime.datetime") -> float:
    """Return the seconds in a year of a climate model's calendar."""
    return _DAYS_A_YEAR.get(date.calendar, 365.25) * _DAY


def model_seconds(dates: np.ndarray) -> Floats:
    """Return the time since the first of cftime's dates. Monthly ones are a twelfth of their year apart."""
    seconds = (dates - dates[0]).astype("m8[us]") / np.timedelta64(1, "s")
    month, day, hour = np.array([(12 * one.year + one.month, one.day, one.hour) for one in dates]).T
    # The same days of our own calendar tell whether they are monthly.
    ours = (month - 1 - 12 * 1970).astype("M8[M]") + (24 * (day - 1) + hour).astype("m8[h]")
    months = (month - month[0]).astype(float)
    if len(dates) > 1 and _keep_to_months(ours, seconds, months):
        return months * year_of(dates[0]) / 12
    return seconds


def long_holes(times: "pd.Index", among: Bools | None = None) -> Holes | None:
    """Find the holes `among` the steps of rising times. The days on which a market is closed are none."""
    values = (times.to_timestamp() if hasattr(times, "to_timestamp") else times).values
    steps = np.diff(model_seconds(values) if in_model_calendar(times) else values)
    among = np.ones(len(steps), dtype=bool) if among is None else among
    if not among.any():
        return None
    holes = among & (steps > 1.5 * np.median(steps[among]))
    if values.dtype.kind == "M" and not np.is_busday(values.astype("M8[D]"), "Sat").any():
        holes &= steps > _HOLIDAY
    if not holes.any():
        return None
    return Holes(number=int(holes.sum()), longest=int(np.flatnonzero(holes)[steps[holes].argmax()]))


def _keep_to_months(dates: np.ndarray, seconds: Floats, months: Floats) -> bool:
    """Return whether each date has a month of its own, and the same place from its start or from its end."""
    if not np.diff(months).all():
        return False
    own = dates[0].astype("M8[M]") + months.astype(int)
    wander = min(np.ptp((dates.astype("M8[s]") - (own + later)) / np.timedelta64(1, "s")) for later in (0, 1))
    uneven = np.ptp(np.diff(seconds)) > _HOUR
    return bool(wander <= (_LEEWAY if uneven and len(dates) >= _ENOUGH_MONTHS else _HOUR))


def _keep_to_days(shifts: Floats, days: Floats) -> bool:
    """Return whether the time of day is constant but for rare changes of the clock, as UTC shows them."""
    changes = np.flatnonzero(np.diff(shifts))
    rare = (days[changes[1:] + 1] - days[changes[:-1]] >= _SEASON).all()
    return bool(rare and np.ptp(shifts) <= _HOUR and not (shifts % (_HOUR / 2)).any())
