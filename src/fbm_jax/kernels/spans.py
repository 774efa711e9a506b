"""The covariance of unit fBm's increments over a few dozen spans of time, to nearly full precision.

With p = 2H, twice the covariance is a second difference of distance^p. That cancels in two ways:

- As H nears 1, the increments become proportional to their lengths, and all that is of interest is
  what they have besides. So the square is taken out of distance^p, and its share is added afterwards.
- Short spans that lie far apart have a covariance that is tiny beside the four terms. They take a
  dearer formula.
"""

from functools import lru_cache

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints

_NEARLY_STRAIGHT = 0.75  # the H above which the square is taken out
_FAR = 2e4  # the squared distance over the product of the lengths; nearer pairs lose at most four digits


class SpanCovariance:
    """Holds what does not depend on H, for the starts and ends of ordered spans that do not overlap."""

    def __init__(self, spans: Floats) -> None:
        starts, ends = spans
        self._lengths = lengths = ends - starts
        self._starts: slice | Ints = slice(None, -1)
        self._ends: slice | Ints = slice(1, None)
        times = np.append(starts, ends[-1])
        if (starts[1:] != ends[:-1]).any():
            times = np.unique(spans)
            self._starts, self._ends = times.searchsorted(spans)
        distances, self._places = _distances(times)
        self.distances = np.append(0, distances)
        self._squares, self._logs = distances**2, np.log(distances)

        far = (ends[:, None] - starts) ** 2 > _FAR * lengths[:, None] * lengths
        self._far = np.divmod(np.flatnonzero(far & _triangle(len(starts))[0]), len(starts))
        later, earlier = self._far
        self._far_logs: Floats = np.empty(0)
        if len(later):
            self._far_logs = _logs(lengths[earlier], lengths[later], starts[later] - ends[earlier])

    def at(self, hurst: Floats) -> Floats:
        """Return for each H a matrix whose lower triangle is the covariance."""
        power, straight = 2 * hurst[:, None], hurst > _NEARLY_STRAIGHT
        halves = np.zeros((len(hurst), 1 + len(self._logs)))
        halves[~straight, 1:] = np.exp(power[~straight] * self._logs) / 2
        halves[straight, 1:] = self._squares / 2 * np.expm1((power[straight] - 2) * self._logs)
        matrices = self.second_difference(halves)
        if straight.any():
            matrices[straight] += np.outer(self._lengths, self._lengths)
        if self._far_logs.size:
            outer, early, late, joint = power * self._far_logs[:, None]
            early, late = np.expm1(early), np.expm1(late)
            second_difference = early * late + (1 + early) * (1 + late) * np.expm1(joint)
            matrices[:, self._far[0], self._far[1]] = np.exp(outer) * second_difference / 2
        diagonal = np.arange(len(self._lengths))
        matrices[:, diagonal, diagonal] = self._lengths**power
        return matrices

    def second_difference(self, values: Floats) -> Floats:
        """Return the covariances that rows of half the mean squared displacement at `distances` imply."""
        between = values.take(self._places, axis=1)
        changes = between[:, self._ends] - between[:, self._starts]
        return changes[:, :, self._starts] - changes[:, :, self._ends]


def _distances(times: Floats) -> tuple[Floats, Ints]:
    """Return distances that include all between the times, and each pair's place among 0 and them."""
    apart, times = abs(times[:, None] - times), times - times[0]
    if times[-1] < apart.size / 2 and (times == np.rint(times)).all():  # on a grid they repeat
        return np.arange(1, times[-1] + 1), apart.astype(np.intp)
    below, places = _triangle(len(times))
    return apart[below], places


@lru_cache(maxsize=64)
def _triangle(size: int) -> tuple[Bools, Ints]:
    """Mark the entries below a matrix's diagonal, and number those and their mirror images from 1."""
    below, places = np.tri(size, k=-1, dtype=bool), np.zeros((size, size), dtype=np.intp)
    places[below] = np.arange(1, 1 + below.sum())
    return below, places + places.T


def _logs(a: Floats, b: Floats, d: Floats) -> Floats:
    """Return the logs of D and of the bases of A, B and C, for spans of lengths a and b that lie d apart.

    With D = d + a + b, twice their covariance is D^p − (d + a)^p − (d + b)^p + d^p. That equals
    D^p (AB + (1 + A)(1 + B)C), where 1 + A = (1 − a/D)^p, 1 + B = (1 − b/D)^p and
    1 + C = (1 − ab / ((d + a)(d + b)))^p, and this does not cancel.
    """
    with np.errstate(divide="ignore"):  # neighbours have d = 0, and then C = −1
        joint = -np.log1p(a * b / (d * (d + a + b)))
    return np.array([np.log(d + a + b), -np.log1p(a / (d + b)), -np.log1p(b / (d + a)), joint])
