"""As much of a dear pool's surface as its intervals need: one polynomial around the maximum.

The patch must hold all of the restricted likelihood that matters, and follow it to about 1e-3. Both are
checked, and it grows until they hold. Should they never, the tiles serve instead.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.coordinates import coordinates, decode, encode
from fbm_jax.inference.search import best
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.pools import TOTALS
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.surface import Surface
from fbm_jax.numerics import chebyshev
from fbm_jax.numerics.climbing import derivatives

_LARGEST_Z = 3.0  # of the intervals that it serves
_DROP = 10.0  # in log-likelihood, from the maximum to the edges
_RADIUS = 6.5  # in standard errors; it allows for some skew
_FIRST_REACH = 3.5  # the most, in the coordinates of a search, since the curvature says little further out
_LAST_TERMS = 1.5e-2  # how much of the log-likelihood the highest degree may carry
# To predict those: how far from the real line the singularities seem, and the terms' size for each contrast.
_POLES = {"hurst": 1.6, "ratio": 3.0}
_FIRST_SIZE = 0.03
_ATTEMPTS = 6
_MARGIN = 1e-3  # past the coordinates' limits, for finite differences taken on them
_TINY = 1e-300
_EDGE = np.linspace(-1, 1, 41)


class Patch(Surface):
    """A Chebyshev series over a box in the search's coordinates. Outside, the likelihood just falls away."""

    def __init__(self, problem: Problem, peak: Point, box: Floats, counts: Ints) -> None:
        super().__init__(problem.surface.pools, problem.model)
        self._axes, self._peak = coordinates(problem, problem.model.varying), peak
        self._centre, self._radius = box.mean(axis=0), (box[1] - box[0]) / 2
        nodes = np.stack(np.meshgrid(*map(chebyshev.nodes, counts), indexing="ij"), axis=-1)
        values = self.pools.compute(problem.rows, self.point(nodes).ravel())[0]
        # The log-likelihood is linear in log Q, and the coefficients' variances can span many decades.
        values[0] = np.log(values[0])
        covariance = self._covariance(values)
        sd = np.sqrt(np.maximum(covariance.diagonal(0, -2, -1), _TINY))  # an empty seat has zeros
        covariance /= sd[..., None] * sd[..., None, :]
        np.copyto(covariance, np.log(sd)[..., None], where=np.eye(self.pools.columns, dtype=bool))
        series = values @ reduce(np.kron, map(chebyshev.to_coefficients, counts)).T
        self.series = series.reshape(len(series), *counts)
        self.interior = self.point(np.stack(np.meshgrid(*[_EDGE[1:-1]] * len(counts)), axis=-1)).ravel()

    def point(self, position: Floats) -> Point:
        """Return the points at positions in [−1, 1], which run along a last axis."""
        start = self._peak.map(lambda value: np.broadcast_to(value, position.shape[:-1]))
        return decode(self._axes, self._centre + self._radius * position, start)

    def fields(self, rows: Ints, point: Point, wanted: slice) -> Floats:
        """See `Surface.fields`."""
        position = (encode(self._axes, point.ravel()) - self._centre) / self._radius
        inside = position.clip(-1, 1)
        series = self.series[:TOTALS] if wanted.stop <= TOTALS else self.series
        bases = [chebyshev.basis(x, count) for x, count in zip(inside.T, series.shape[1:], strict=True)]
        values = series @ bases[-1].T
        if len(bases) == 2:
            values = np.einsum("fkp,pk->fp", values, bases[0], order="C")
        beyond = abs(position - inside).sum(axis=1)
        values[0], values[1] = np.exp(values[0]), values[1] + _RADIUS**2 * beyond * (2 + beyond)
        if len(values) > TOTALS:
            covariance = self._covariance(values)
            sd = np.exp(covariance.diagonal(0, -2, -1))
            np.copyto(covariance, 1, where=np.eye(self.pools.columns, dtype=bool))
            covariance *= sd[..., None] * sd[..., None, :]
        return values[wanted].reshape(wanted.stop - wanted.start, *point.hurst.shape)

    def _covariance(self, values: Floats) -> Floats:
        """Return a view of the covariances among fields that run along a first axis."""
        return self.pools.regression(values[TOTALS:]).covariance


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
    centre, sizes = encode(axes, peak.point)[0], np.full(len(axes), _FIRST_SIZE * problem.contrasts[0])
    reach = np.outer([-1, 1], np.minimum(_RADIUS * _standard_errors(problem, peak.point), _FIRST_REACH))
    poles = np.array([_POLES[name] for name in problem.model.varying])
    for _ in range(_ATTEMPTS):
        box = np.clip(centre + reach, *limits)
        # The terms of each axis fall by the factor e^rate from one degree to the next.
        rates = np.arcsinh(2 * poles / (box[1] - box[0]))
        counts = np.maximum(np.ceil(np.log(3 * sizes / _LAST_TERMS) / rates).astype(int) + 1, 7)
        patch = Patch(problem, peak.point, box, counts)
        patched = replace(problem, surface=patch, dear=False)
        drops = np.where(box == limits, np.inf, peak.value - _highest_on_edges(patched, patch))
        last_terms = _last_terms(patch, problem.contrasts[0])
        if (drops >= _DROP).all() and (last_terms <= _LAST_TERMS).all():
            return patched
        sizes = np.maximum(last_terms * np.exp(rates * (counts - 1)), sizes / 2)
        if (short := drops < _DROP).any():  # a ridge that runs further along one axis does so along both
            growth = np.minimum(1.5 * _DROP / np.maximum(drops, 1), 4)
            reach *= np.where(short, growth, np.where(drops < 3 * _DROP, np.sqrt(growth.max()), 1))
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
