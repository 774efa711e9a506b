"""From the probability of a change at each step to a list of changes, and to an interval for each."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import find_peaks

from fbm_jax.arrays import Floats, Ints

# A change is taken where so many are expected within so many steps either way. Wider windows need more, or
# the thin probability that any long series has everywhere would add up to one.
_NEAR, _NEEDED_NEAR = 4, 0.4
_NEEDED_FAR = 0.85
_FULL = 0.01  # a change with less room than this uses up no more
_CORE = 0.95
_TWO_CHANGES = 1.3  # the least probability that two neighbours need together
_REACH = 3  # in windows: how far away a change that was taken still claims probability


def taken_changes(probability: Floats) -> Ints:
    """Return the steps at which new segments start.

    The sharpest changes are taken first. Each uses up the nearest probability, to a total of 1, so that it
    cannot be taken twice.
    """
    left = probability.astype(float)
    rooms: dict[int, float] = {}  # by each change's step, how much more it may use up
    half, needed = _NEAR, _NEEDED_NEAR
    while left.sum() >= needed:
        total = np.pad(np.append(0, left.cumsum()), half, "edge")
        sums = total[2 * half + 1 :] - total[: -2 * half - 1]
        peaks = find_peaks(np.pad(sums, 1), height=needed, distance=2 * half + 1)[0] - 1
        before = left.sum()
        for centre in peaks[np.argsort(-sums[peaks], kind="stable")].tolist():
            start = max(centre - half, 0)
            below = left[start : centre + half + 1].cumsum()
            if below[-1] >= needed:
                place = start + int(below.searchsorted(below[-1] / 2))
                rooms[place] = 1 - _use_up(left, place, _REACH * half, 1.0)
        if left.sum() == before:
            if half >= len(left):
                break
            half, needed = 2 * half, _NEEDED_FAR
            for place, room in rooms.items():  # what is left of a blurred change is not another
                rooms[place] -= _use_up(left, place, _REACH * half, room) if room > _FULL else 0
    return np.array(sorted(rooms), dtype=int)


def _use_up(left: Floats, place: int, reach: int, most: float) -> float:
    """Take up to `most` in all from the probabilities nearest a place, and return how much that was."""
    near = np.arange(max(place - reach, 0), min(place + reach + 1, len(left)))
    near = near[np.argsort(abs(near - place), kind="stable")]
    used = np.minimum(left[near].cumsum(), most)
    left[near] = np.maximum(left[near] - np.diff(used, prepend=0), 0)
    return float(used[-1])


def without_rivals(probability: Floats, places: Ints) -> Ints:
    """Drop the weaker of any two neighbours that together make only one change, whose date is in doubt."""
    while len(places) > 1:
        chances = chances_of(probability, places)
        pairs = chances[1:] + chances[:-1]
        lowest = np.flatnonzero((pairs < _TWO_CHANGES) & (pairs == minimum_filter1d(pairs, 3)))
        if not len(lowest):
            break
        places = np.delete(places, lowest + (chances[lowest + 1] < chances[lowest]))
    return places


def chances_of(probability: Floats, places: Ints) -> Floats:
    """Return the probability that there is a change near each of some places."""
    return np.array([min(own, 1) for _, _, own in _surroundings(probability, places)])


def date_limits(probability: Floats, places: Ints, level: float) -> Ints:
    """Return the first and the last step of each change's interval, in two columns.

    It is the shortest about the change that holds a share `level` of its own probability.
    """
    limits = np.empty((len(places), 2), dtype=int)
    for i, (start, below, own) in enumerate(_surroundings(probability, places)):
        first, after = _shortest(below, places[i] - start, level * own)
        limits[i] = start + first, start + after - 1
    return limits


def _surroundings(probability: Floats, places: Ints) -> Iterator[tuple[int, Floats, float]]:
    """Yield for each change the stretch that is nearer to it than to another, and its own probability.

    A stretch is its first step, and the probability below each of its steps. A change's own is that in the
    core which holds most of one change, and within twice that core's length of it.
    """
    borders = np.r_[1, (places[1:] + places[:-1] + 1) // 2, len(probability)].tolist()
    for place, (start, stop) in zip(places.tolist(), pairwise(borders), strict=False):
        below = np.append(0, probability[start:stop].cumsum(dtype=float))
        first, after = _shortest(below, place - start, _CORE * min(below[-1], 1))
        margin = 2 * (after - first) + _NEAR
        yield start, below, below[min(after + margin, len(below) - 1)] - below[max(first - margin, 0)]


def _shortest(below: Floats, place: int, mass: float) -> tuple[int, int]:
    """Return the shortest slice about a place that holds some mass, given the mass `below` each place."""
    firsts = np.arange(place + 1)
    stops = np.maximum(below.searchsorted(below[firsts] + mass), place + 1)
    best = int(np.where(stops < len(below), stops - firsts, len(below)).argmin())
    return best, int(stops[best])
