"""Frame numbers, and what a column of times says of the interval between them."""

from collections.abc import Hashable

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.io.values import EXACT_WHOLE
from fbm_jax.series.clock.spacing import near_grids

_JITTER = 0.2  # of a frame: how far an interval may be from a whole number of them
_UNIT_TOLERANCE = 1e-3  # an interval this near to 1 needs no note


def check_clock(name: Hashable, values: Floats, rows: Ints, whole: bool) -> None:
    """Refuse times that are not finite, or with `whole`, frame numbers that are not whole."""
    if whole:
        wrong = ~(abs(values) < EXACT_WHOLE) | (values != np.round(values))
        rule = "frames are whole numbers. Give their interval as dt"
    else:
        wrong = ~np.isfinite(values)
        rule = "every position needs its time"
    if wrong.any():
        raise InputError(f"{name} is {values[wrong.argmax()]} in row {rows[wrong.argmax()]}, but {rule}.")


def frames_of(name: Hashable, times: Floats, rows: Ints, same_track: Bools) -> tuple[Floats, float]:
    """Return frame numbers, and the interval between them, for times that are in order within each track."""
    intervals = np.diff(times) * same_track
    if not len(moves := np.flatnonzero(intervals)):
        return np.zeros(len(times)), 1.0
    for grid in near_grids(intervals[moves]):
        if (grid.off <= _JITTER).all():
            counts = np.zeros(len(times))
            counts[moves + 1] = grid.counts
            return counts.cumsum(), grid.step
    typical = np.median(intervals[moves])
    suspects = moves[grid.off > _JITTER]
    i = suspects[abs(np.log(intervals[suspects] / typical)).argmax()]
    raise InputError(
        f"There is no column of frames, and {name} is not evenly spaced: rows {rows[i]} and {rows[i + 1]} "
        f"lie {intervals[i]:g} apart, and most {typical:g}. Add frame numbers, or use fit with times."
    )


def frame_interval(times: Floats, frames: Floats, same_track: Bools) -> float | None:
    """Return the time between frames that a column of times beside them gives, if it gives any."""
    known = same_track & np.isfinite(times[1:] + times[:-1])
    elapsed, count = np.diff(times)[known].sum(), np.diff(frames)[known].sum()
    return float(elapsed / count) if count and elapsed > 0 else None


def is_interval(dt: float, interval: float | None) -> bool:
    """Return whether `dt` is the time between frames that the table gives, and so has its unit."""
    return interval is not None and abs(interval / dt - 1) < _UNIT_TOLERANCE


def interval_notes(name: Hashable, found: float | None) -> list[str]:
    """Return a note if a column of times beside the frames gives an interval other than 1."""
    if found is None or is_interval(1.0, found):
        return []
    interval = f"{found:.6g}"
    return [
        f"Time is counted in frames, but {name} has {interval} between them. For sigma, the diffusion and "
        f"the drift in its units, use dt={interval}."
    ]
