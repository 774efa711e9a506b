"""Observation times as positions on a grid, where there is one."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.series.calendar import calendar_seconds, model_seconds, year_of
from fbm_jax.series.frames import in_model_calendar, is_index, is_series, numpy_times, show
from fbm_jax.series.panel import RowLabels, numeric

SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "years": 365.25 * 86400.0,
}
_FINEST_DIVISION = 12  # a grid's step is sought down to this fraction of the shortest interval
_SPARSEST_GRID = 1000  # steps for each observation


class Elapsed(NamedTuple):
    """The time since the first observation, the times' rounding error, and whether they were dates."""

    times: Floats
    rounding: float
    dated: bool


class GivenTimes(NamedTuple):
    """A series' times as the user gave them, oldest first, and their positions in steps."""

    labels: RowLabels
    positions: Floats


def as_labels(times: object, backwards: bool) -> RowLabels:
    """Return a copy of checked times, oldest first. Those that pandas held become an index."""
    order = slice(None, None, -1 if backwards else 1)
    if is_index(times):
        return times.copy(deep=True)[order]
    if is_series(times):
        import pandas as pd

        return pd.Index(times, copy=True)[order]
    return np.array(times)[order]


def elapsed(times: object, unit: str, backwards: bool) -> Elapsed:
    """Check one series' times, and count them from the first."""
    if isinstance(times, np.ma.MaskedArray) and np.ma.is_masked(times):
        raise InputError(f"times is masked in row {int(times.mask.argmax())}. Every row needs its time.")
    if (is_series(times) or is_index(times)) and not isinstance(times.dtype, np.dtype):
        times = numpy_times(times)
    given = np.asarray(times)
    if given.ndim != 1:
        raise InputError(
            f"times must be one sequence, or a list with one for each series, not the shape {given.shape}."
        )
    if given.dtype.kind in "OU":
        given = numpy_times(given)
    if in_model_calendar(given):
        _check_order(given, backwards)
        seconds = model_seconds(given[::-1] if backwards else given)
        return Elapsed(seconds / (year_of(given[0]) if unit == "years" else SECONDS[unit]), 0.0, True)
    dated = given.dtype.kind in "Mm"
    if not dated:
        given = numeric(given, "times", lambda row: f"in row {row}")
    if (missing := np.isnat(given) if dated else ~np.isfinite(given)).any():
        raise InputError(
            f"times is {given[missing.argmax()]} in row {missing.argmax()}. Every row needs its time."
        )
    _check_order(given, backwards)
    given = given[::-1] if backwards else given
    if dated:
        if np.datetime_data(given.dtype)[0] in "YM":
            given = given.astype(f"{given.dtype.kind}8[s]")
        dates = given.dtype.kind == "M"
        seconds = calendar_seconds(given) if dates else (given - given[:1]) / np.timedelta64(1, "s")
        return Elapsed(seconds / SECONDS[unit], 0.0, True)
    if given.dtype.kind != "f":
        given = given.astype(np.int64)
        return Elapsed((given - given[:1]).astype(float), 0.0, False)
    rounding = float(np.finfo(given.dtype).eps * abs(given).max(initial=0))
    return Elapsed(given.astype(float) - given[:1], rounding, False)


def _check_order(times: np.ndarray, backwards: bool) -> None:
    wrong = times[1:] >= times[:-1] if backwards else times[1:] <= times[:-1]
    if wrong.any():
        row = 1 + int(wrong.argmax())
        if times[row] == times[row - 1]:
            raise InputError(f"times repeats {show(times[row])} in row {row}. Keep one row for each time.")
        raise InputError(
            f"times is out of order in row {row}: {show(times[row])} follows {show(times[row - 1])}. "
            "Sort the rows by time."
        )


def on_grid(series: list[Floats], rounding: float) -> tuple[list[Floats], float]:
    """Return the positions in steps, and the step, for series that must share one.

    On a grid the positions are whole numbers. Otherwise the step is the median interval.
    """
    intervals = np.concatenate([np.diff(times) for times in series])
    if not len(intervals):
        return series, 1.0
    joined = np.concatenate(series)
    for division in range(1, _FINEST_DIVISION + 1):
        counts = np.round(intervals / (intervals.min() / division))
        step = intervals.sum() / counts.sum()
        # Times made by adding steps gather rounding as they go, which the second term allows for.
        tolerance = min(4 * rounding + 1e-10 * joined.max(), 1e-2 * step)
        # A few huge gaps do not make a grid sparse, but any times lie on one that is fine enough.
        sparse = counts.sum() > _SPARSEST_GRID * len(intervals) and np.median(counts) > _FINEST_DIVISION
        if not sparse and abs(joined - step * np.round(joined / step)).max() <= tolerance:
            return [np.round(times / step) for times in series], float(step)
    step = float(np.median(intervals))
    return [times / step for times in series], step
