"""From the probability of a change at each step to a list of changes, and to an interval for each."""

import numpy as np
from scipy.signal import find_peaks

from fbm_jax.arrays import Floats, Ints

# A change is taken where so many are expected within so many steps either way. Wider windows need more, or
# the thin probability that any long series has everywhere would add up to one.
_NEAR, _NEEDED_NEAR = 4, 0.4
_NEEDED_FAR = 0.85
_FULL = 0.01
_REACH = 3  # in windows: how far away a change that was taken still claims probability


def taken_changes(probability: Floats) -> tuple[Ints, Floats]:
    """Return the steps at which new segments start, and how much probability each one has, which is at most 1.

    The sharpest are taken first. Each uses up the nearest probability, so that it cannot be taken twice.
    """
    left = probability.astype(float)
    found: dict[int, float] = {}
    rooms: dict[int, float] = {}  # how much more each may claim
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
                found[place] = max(_use_up(left, place, _REACH * half, 1.0), found.get(place, 0))
                rooms[place] = 1 - found[place]
        if left.sum() == before:
            if half >= len(left):
                break
            half, needed = 2 * half, _NEEDED_FAR
            for place, room in rooms.items():  # what is left of a blurred change is not another
                rooms[place] -= _use_up(left, place, _REACH * half, room) if room > _FULL else 0
    places = sorted(found)
    return np.array(places, dtype=int), np.array([found[place] for place in places])


def _use_up(left: Floats, place: int, reach: int, most: float) -> float:
    """Take up to `most` in all from the probabilities nearest a place, and return how much that was."""
    near = np.arange(max(place - reach, 0), min(place + reach + 1, len(left)))
    near = near[np.argsort(abs(near - place), kind="stable")]
    used = np.minimum(left[near].cumsum(), most)
    left[near] = np.maximum(left[near] - np.diff(used, prepend=0), 0)
    return float(used[-1])


def date_limits(probability: Floats, places: Ints, level: float) -> Ints:
    """Return the first and the last step of each change's interval, in two columns.

    It is the shortest about the change that holds a share `level` of its probability. That is all which is
    nearer to it than to another change, and within twice its own length of a first such interval.
    """
    borders = np.r_[1, (places[1:] + places[:-1] + 1) // 2, len(probability)]
    limits = np.empty((len(places), 2), dtype=int)
    for i, place in enumerate(places.tolist()):
        start, stop = borders[i : i + 2]
        below = np.append(0, probability[start:stop].cumsum(dtype=float))
        first, after = _shortest(below, place - start, level * min(below[-1], 1))
        margin = 2 * (after - first) + _NEAR
        own = below[min(after + margin, len(below) - 1)] - below[max(first - margin, 0)]
        first, after = _shortest(below, place - start, level * own)
        limits[i] = start + first, start + after - 1
    return limits


def _shortest(below: Floats, place: int, mass: float) -> tuple[int, int]:
    """Return the shortest slice about a place that holds some mass, given the mass `below` each place."""
    firsts = np.arange(place + 1)
    stops = np.maximum(below.searchsorted(below[firsts] + mass), place + 1)
    best = int(np.where(stops < len(below), stops - firsts, len(below)).argmin())
    return best, int(stops[best])
