"""The covariance of the increments over a few dozen spans of time, given the mean squared displacement D.

Twice the covariance is a second difference of D. For a power law, D = distance^(2H), that cancels in two
ways, which are avoided here:

- As H nears 1, the increments become proportional to their lengths, and all that is of interest is
  what they have besides. So the square is taken out of D, and its share is added afterwards.
- Short spans that lie far apart have a covariance that is tiny beside the four terms. They take a
  slower formula.
"""

from functools import lru_cache

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints

_NEARLY_STRAIGHT = 0.75  # the H above which the square is taken out
_FAR = 2e4  # the squared distance over the product of the lengths; nearer pairs lose at most four digits


class Spans:
    """Ordered spans that do not overlap, given as a row of starts and a row of ends.

    Attributes:
        distances: Positive distances that include all between any two of those times.
    """

    def __init__(self, spans: Floats) -> None:
        starts, ends = spans
        self._lengths = lengths = ends - starts
        self._starts: slice | Ints = slice(None, -1)
        self._ends: slice | Ints = slice(1, None)
        times = np.append(starts, ends[-1])
        if (starts[1:] != ends[:-1]).any():
            times = np.unique(spans)
            self._starts, self._ends = times.searchsorted(spans)
        self.distances, self._places = _distances(times)

        far = (ends[:, None] - starts) ** 2 > _FAR * lengths[:, None] * lengths
        self._far = np.divmod(np.flatnonzero(far & _triangle(len(starts))[0]), len(starts))
        later, earlier = self._far
        self._far_logs: Floats = np.empty(0)
        if len(later):
            self._far_logs = _logs(lengths[earlier], lengths[later], starts[later] - ends[earlier])

    def covariance(self, displacements: Floats) -> Floats:
        """Return a covariance matrix for each row of values of D at the `distances`."""
        halves = np.zeros((len(displacements), 1 + len(self.distances)))
        np.divide(displacements, 2, out=halves[:, 1:])
        between = halves.take(self._places, axis=1)
        changes = between[:, self._ends] - between[:, self._starts]
        return changes[:, :, self._starts] - changes[:, :, self._ends]

    def power_law_covariance(self, hurst: Floats) -> Floats:
        """Return for each H a matrix whose lower triangle is the covariance for D = distance^(2H)."""
        power = 2 * hurst[:, None]
        straight = hurst > _NEARLY_STRAIGHT
        logs = np.log(self.distances)
        displacements = np.empty((len(hurst), len(logs)))
        displacements[~straight] = np.exp(power[~straight] * logs)
        displacements[straight] = self.distances**2 * np.expm1((power[straight] - 2) * logs)
        matrices = self.covariance(displacements)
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


def _distances(times: Floats) -> tuple[Floats, Ints]:
    """Return distances that include all between the times, and each pair's place among 0 and them."""
    apart = abs(times[:, None] - times)
    times = times - times[0]
    if times[-1] < apart.size / 2 and (times == np.rint(times)).all():  # on a grid they repeat
        return np.arange(1, times[-1] + 1), apart.astype(np.intp)
    below, places = _triangle(len(times))
    return apart[below], places


@lru_cache(maxsize=64)
def _triangle(size: int) -> tuple[Bools, Ints]:
    """Mark the entries below a matrix's diagonal, and number those and their mirror images from 1."""
    below = np.tri(size, k=-1, dtype=bool)
    places = np.zeros((size, size), dtype=np.intp)
    places[below] = np.arange(1, 1 + below.sum())
    return below, places + places.T


def _logs(a: Floats, b: Floats, d: Floats) -> Floats:
    """Return the logs of L and of the bases of A, B and C, for spans of lengths a and b that lie d apart.

    With L = d + a + b and p = 2H, twice their covariance is L^p − (d + a)^p − (d + b)^p + d^p. That equals
    L^p (AB + (1 + A)(1 + B)C), where 1 + A = (1 − a/L)^p, 1 + B = (1 − b/L)^p and
    1 + C = (1 − ab / ((d + a)(d + b)))^p, and this does not cancel.
    """
    with np.errstate(divide="ignore"):  # neighbours have d = 0, and then C = −1
        joint = -np.log1p(a * b / (d * (d + a + b)))
    return np.array([np.log(d + a + b), -np.log1p(a / (d + b)), -np.log1p(b / (d + a)), joint])
