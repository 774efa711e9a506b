"""Single values that are wrong: outliers, and runs in which an instrument was stuck."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Floats, Ints

_MOST_OUTLIERS = 5
_ECHO = 2  # steps on either side that one wrong value disturbs
_GROSS = 6.0  # standard deviations
_APART = 3.0  # times the next largest; under t₃ errors the largest is that far out one time in 27
_SHORTEST_RUN = 6
_RUN_CHANCE = 1e-6


class Outliers(NamedTuple):
    """The increments at which gross errors begin, and their sizes in standard deviations of the rest."""

    places: Ints
    sizes: Floats


def find_outliers(deviations: Floats, errors: Floats) -> Outliers:
    """Return the few increments that stand apart from all others, in time order.

    One must be far from the mean and from its prediction too: the first spares the echoes of a wrong value
    in later predictions, and the second a step that is long or has a wide error bar.
    """
    sizes = np.minimum(_robust_sizes(deviations), _robust_sizes(errors))
    left = sizes.copy()
    places, peaks = [], []
    for _ in range(_MOST_OUTLIERS + 1):
        top = int(left.argmax())
        near = slice(max(top - _ECHO, 0), top + _ECHO + 1)
        places.append(near.start + int((left[near] >= left[top] / 2).argmax()))
        peaks.append(left[top])
        left[near] = 0
    ordinary = -ndtri(0.025 / len(sizes))  # what the largest normal error seldom passes
    last, following = np.array(peaks[:-1]), np.array(peaks[1:])
    apart = (last > max(_GROSS, ordinary + 2)) & ((last > _APART * following) | (following < ordinary))
    count = 1 + int(apart.argmax()) if apart.any() else 0
    order = np.argsort(places[:count])
    return Outliers(np.array(places)[order], last[order])


def _robust_sizes(values: Floats) -> Floats:
    """Return the distances from the median, in standard deviations as nine tenths of them give it."""
    sizes = abs(values - np.median(values))
    return sizes * (ndtri(0.95) / (np.quantile(sizes, 0.9) or np.inf))


def stuck_rows(values: Floats) -> range:
    """Return the longest run of equal values, unless the ties elsewhere make one so long likely."""
    ties = values[1:] == values[:-1]
    starts, stops = np.flatnonzero(np.diff(ties, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return range(0)
    longest = int((stops - starts).argmax())
    length = int(stops[longest] - starts[longest])
    going_on = (ties.sum() - length - len(starts) + 2) / (ties.sum() - length + 2)  # that a tie follows one
    rate = max((ties.sum() - length + 1) / (len(ties) - length + 2), going_on if len(starts) > 5 else 0)
    stuck = length + 1 >= _SHORTEST_RUN and len(ties) * rate**length < _RUN_CHANCE
    return range(starts[longest], stops[longest] + 1) if stuck else range(0)
