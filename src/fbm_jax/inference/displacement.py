"""One series' mean squared displacement, and the range in which its fitted model expects that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError

_LAGS = 25
_DISTANCES = 60  # on each side of a lag, at which the covariance of two moves is evaluated


class Displacements(NamedTuple):
    """A mean squared displacement about the fitted mean, at some lags.

    Attributes:
        lag: In units of time.
        observed: The average over the series.
        model: The average that the model expects. Fitting a drift lowers it, and most so at long lags.
            Any further terms of the mean lower it too, which is not allowed for.
        lower: The lower end of the range in which the model expects the observed average.
        upper: The upper end of that range.
    """

    lag: Floats
    observed: Floats
    model: Floats
    lower: Floats
    upper: Floats


def displacements(
    deviations: Floats, spans: Floats, msd: Callable[[Floats], Floats], has_drift: bool, level: float
) -> Displacements:
    """Return the displacements over up to an eighth of a series, with their lags in steps.

    Args:
        deviations: The increments less their fitted mean.
        spans: The start and the end of each, in steps.
        msd: The model's mean squared displacement over positive numbers of steps.
        has_drift: Whether that mean has a fitted drift.
        level: The chance that the range holds the observed value at any one lag.
    """
    starts, ends = spans
    count = len(deviations)
    path = np.append(0, deviations.cumsum())
    breaks = np.append(0, np.cumsum(starts[1:] != ends[:-1]))  # a missing increment breaks the path
    duration = ends[-1] - starts[0]
    drift_variance = has_drift * float(msd(np.array([duration]))[0]) / duration**2
    rows = []
    for lag in np.unique(np.geomspace(1, max(duration / 8, 2), _LAGS).astype(int)):
        # Each move runs from the start of one increment to the end of the first that lies about `lag` later.
        last = ends.searchsorted(starts + lag - 0.5).clip(np.arange(count), count - 1)
        lengths = ends[last] - starts
        is_kept = (abs(lengths - lag) <= 0.5) & (breaks[last] == breaks)
        if not is_kept.any():
            continue
        moves, lengths = (path[last + 1] - path[:-1])[is_kept], lengths[is_kept]
        expected = np.mean(msd(lengths) - drift_variance * lengths**2)
        if lag < duration and expected > 0:
            degrees = _degrees_of_freedom(min(len(moves), int(duration)), lag, msd, drift_variance)
            limits = expected * chdtri(degrees, [(1 + level) / 2, (1 - level) / 2]) / degrees
            rows.append((lengths.mean(), np.mean(moves**2), expected, *limits))
    if not rows:
        raise InputError("The series is too short for a mean squared displacement.")
    return Displacements(*np.transpose(rows))


def _degrees_of_freedom(
    count: int, lag: int, msd: Callable[[Floats], Floats], drift_variance: float
) -> float:
    """Return Satterthwaite's χ² degrees of freedom for the mean square of `count` overlapping moves.

    Each move spans `lag` steps, and is taken to start one step after the last.
    """
    offsets = np.geomspace(1, count, _DISTANCES).round()
    apart = np.unique(np.r_[0, offsets, lag, lag - offsets, lag + offsets].clip(0, count))
    lengths = abs(np.array([apart + lag, apart - lag, apart]))
    further, nearer, between = np.where(lengths > 0, msd(np.maximum(lengths, 1)), 0)
    covariance = (further + nearer) / 2 - between - drift_variance * lag**2
    correlation = covariance / covariance[0]
    return max(count / (2 * np.trapezoid((1 - apart / count) * correlation**2, apart)), 1)
