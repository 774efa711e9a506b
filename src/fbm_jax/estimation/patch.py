"""As much of a dear pool's surface as its intervals need: one polynomial around the maximum.

The patch must hold all of the restricted likelihood that matters, and follow it to about 1e-3. Both are
checked. Where they cannot be had cheaply, as on a long flat ridge, the tiles serve instead.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.estimation.coordinates import coordinates, decode, encode
from fbm_jax.estimation.problem import Problem
from fbm_jax.estimation.search import best, search_from
from fbm_jax.estimation.starts import Starts
from fbm_jax.likelihood.pools import TOTALS, Totals
from fbm_jax.likelihood.surface import Surface
from fbm_jax.numerics import chebyshev
from fbm_jax.numerics.climbing import derivatives
from fbm_jax.process.model import Point

_LARGEST_Z = 3.0  # of the intervals that it serves
_DROP = 10.0  # in log-likelihood, from the maximum to the edges
_RADIUS = 6.0  # in standard errors; it allows for some skew
_WIDEST = np.array([5.0, 8.0])  # in the coordinates of a search; a wider box costs more than tiles
_NODES = 8  # along each axis, to begin with
_LAST_TERMS = 4e-3  # how much of the log-likelihood the highest degree may carry
_ATTEMPTS = 3
_MARGIN = 1e-3  # past the coordinates' limits, for finite differences taken on them
_EDGE = np.linspace(-1, 1, 41)


class Patch(Surface):
    """A Chebyshev series over a box in the search's coordinates. Outside, the likelihood just falls away."""

    def __init__(self, problem: Problem, peak: Point, box: Floats, counts: Ints) -> None:
        super().__init__(problem.surface.pools, problem.model)
        self._axes, self._peak = coordinates(problem, problem.model.varying), peak
        self._centre, self._radius = box.mean(axis=0), (box[1] - box[0]) / 2
        nodes = np.stack(np.meshgrid(*map(chebyshev.nodes, counts), indexing="ij"), axis=-1)
        values = self.pools.compute(problem.rows, self.point(nodes).ravel())[0]
        values[0] = np.log(values[0])  # the log-likelihood is linear in this, and nearly quadratic here
        series = values @ reduce(np.kron, map(chebyshev.to_coefficients, counts)).T
        self.series = series.reshape(len(series), *counts)

    def point(self, position: Floats) -> Point:
        """Return the points at positions in [−1, 1], which run along a last axis."""
        start = self._peak.map(lambda value: np.broadcast_to(value, position.shape[:-1]))
        return decode(self._axes, self._centre + self._radius * position, start)

    def scan(self, points: Point) -> Totals:
        """See `Surface.scan`."""
        return self.totals(np.zeros((1, len(points.hurst)), dtype=int), points.take((None, slice(None))))

    def fields(self, rows: Ints, point: Point, wanted: slice) -> Floats:
        """See `Surface.fields`."""
        position = (encode(self._axes, point.ravel()) - self._centre) / self._radius
        inside, terms = position.clip(-1, 1), np.ones((len(position), 1))
        for x, count in zip(inside.T, self.series.shape[1:], strict=True):
            terms = (terms[:, :, None] * chebyshev.basis(x, count)[:, None]).reshape(len(x), -1)
        result = self.series.reshape(len(self.series), -1)[wanted] @ terms.T
        if wanted.start == 0:
            beyond = abs(position - inside).sum(axis=1)
            result[0], result[1] = np.exp(result[0]), result[1] + _RADIUS**2 * beyond * (2 + beyond)
        return result.reshape(len(result), *point.hurst.shape)


def near_peak(problem: Problem, z: float) -> Problem:
    """Return the problem to use for intervals of up to z standard errors."""
    if not problem.dear or z > _LARGEST_Z:
        return problem
    if not problem.stand_ins:
        problem.stand_ins.append(_on_patch(problem))
    return problem.stand_ins[0] or problem


def _on_patch(problem: Problem) -> Problem | None:
    axes, peak = coordinates(problem, problem.model.varying), best(problem, restricted=True)
    limits = np.array([[axis.lower - _MARGIN, axis.upper + _MARGIN] for axis in axes]).T
    centre, counts = encode(axes, peak.point)[0], np.full(len(axes), _NODES)
    reach = _RADIUS * np.outer([-1, 1], _standard_errors(problem, peak.point))
    for _ in range(_ATTEMPTS):
        box = np.clip(centre + reach, *limits)
        if (box[1] - box[0] > _WIDEST[: len(axes)]).any():
            break
        patch = Patch(problem, peak.point, box, counts)
        patched = replace(problem, surface=patch, dear=False)
        drops = np.where(box == limits, np.inf, peak.value - _highest_on_edges(patched, patch))
        rough = _last_terms(patch, problem.contrasts[0]) > _LAST_TERMS
        if (drops >= _DROP).all() and not rough.any():
            patched.optima[True] = search_from(patched, True, problem.rows, Starts(problem.rows, peak.point))
            return patched
        reach *= np.where(drops >= _DROP, 1, (1.3 * _DROP / np.maximum(drops, 2)) ** 0.75)
        counts = counts + 2 * (drops < _DROP).any(axis=0) + 4 * rough
    return None


def _standard_errors(problem: Problem, peak: Point) -> Floats:
    """Return those of the coordinates, from the curvature. On a limit, a slope counts as curvature too."""
    axes, direct = coordinates(problem, problem.model.varying), problem.sparing()

    def profile(x: Floats) -> Floats:
        rows = np.zeros(len(x), dtype=int)
        return direct.profile(rows, decode(axes, x, peak.take(rows)), restricted=True)

    gradient, hessian = derivatives(profile, encode(axes, peak)[0])
    bends, directions = np.linalg.eigh(np.diag((2 * gradient / _RADIUS) ** 2) - hessian)
    return np.sqrt(directions**2 @ (1 / np.maximum(abs(bends), 1e-6)))


def _highest_on_edges(problem: Problem, patch: Patch) -> Floats:
    """Return the restricted log-likelihood's maximum on the lower and on the upper edge of each axis."""
    size = patch.series.ndim - 1
    positions = np.tile(_EDGE[:, None], (2, size, 1, size))
    for axis in range(size):
        positions[:, axis, :, axis] = [[-1], [1]]
    rows = np.zeros(positions.shape[:-1], dtype=int)
    return problem.profile(rows, patch.point(positions), restricted=True).max(axis=-1)


def _last_terms(patch: Patch, contrasts: int) -> Floats:
    """Return the size of the log-likelihood's terms of the highest degree along each axis."""
    terms = abs(np.tensordot([contrasts / 2, 0.5, 0.5], patch.series[:TOTALS], axes=1))
    return np.array([terms.take(-1, axis).sum() for axis in range(terms.ndim)])
