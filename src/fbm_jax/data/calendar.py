"""Dates that keep to a calendar's steps, although those are not equally long."""

import numpy as np

from fbm_jax.arrays import Floats

_HOUR, _DAY = 3600.0, 86400.0
_MONTH = 365.25 / 12 * _DAY
_LEEWAY = 4 * _DAY  # how far weekends and holidays move a monthly date
_ENOUGH_MONTHS = 12  # fewer dates than this could keep within that by chance
_SEASON = 28  # days, at least, between two changes of the clock


def calendar_seconds(dates: np.ndarray) -> Floats:
    """Return the time since the first date, with equal months or days if the dates keep to those."""
    seconds = (dates - dates[:1]) / np.timedelta64(1, "s")
    if len(dates) < 2 or np.diff(seconds).min() < _DAY - _HOUR:
        return seconds
    months, days = np.round(seconds / _MONTH), np.round(seconds / _DAY)
    if _keep_to_months(dates, seconds, months):
        return months * _MONTH
    return days * _DAY if _keep_to_days(seconds - days * _DAY, days) else seconds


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
