"""The posterior of more shape parameters than a table holds, by adaptive importance sampling.

Each coordinate is counted in shares of its range, and each share as a z-score, so that a flat posterior
becomes a normal one. The first points come from a t law that covers it all, and from one about each mode.
Each later round comes from a t law fitted to the weighted points so far. All are weighted by the mixture of
these laws, as in Cornuet, Marin, Mira and Robert's adaptive multiple importance sampling.
The points are a fixed quasi-random sequence, so the result is deterministic.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, logsumexp, ndtr, ndtri

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.levels import FIRST_RADIUS
from fbm_jax.inference.search import local_maxima
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.numerics.quadrature import normalise

_FIRST_POINTS = 256  # from each of the first laws
_ROUNDS = (256, 256, 512, 1024)  # the later points; means then come out to about 0.02 standard deviations
_DF = 4.0  # of the t laws, whose tails must be heavier than the posterior's
_WIDEST = 0.25  # of the first t laws, as a share of a coordinate's range
_EDGE = 1e-9  # a prior may be zero or infinite exactly on its bound


class _StudentLaw(NamedTuple):
    """A multivariate t law, with the Cholesky `factor` of its scale matrix."""

    centre: Floats
    factor: Floats

    def drawn(self, uniforms: Floats) -> Floats:
        """Return a point for each row of uniforms, which has one more column than the law has dimensions."""
        stretch = np.sqrt(_DF / chdtri(_DF, uniforms[:, -1:]))
        return self.centre + stretch * ndtri(uniforms[:, :-1]) @ self.factor.T

    def log_pdf(self, points: Floats) -> Floats:
        """Return the log-density at each point."""
        size = len(self.centre)
        z = np.linalg.solve(self.factor, (points - self.centre).T)
        constant = gammaln((_DF + size) / 2) - gammaln(_DF / 2) - size / 2 * math.log(_DF * math.pi)
        log_det = np.log(self.factor.diagonal()).sum()
        return constant - log_det - (_DF + size) / 2 * np.log1p((z * z).sum(axis=0) / _DF)


def weighted_points(integrand: Integrand, row: int) -> tuple[Point, Floats]:
    """Return one row's points, sorted by the first parameter, and log weights that sum to its integral."""
    size = len(integrand.levels)
    laws = [_StudentLaw(np.zeros(size), np.eye(size)), *_about_modes(integrand, row)]
    counts = [_FIRST_POINTS] * len(laws) + list(_ROUNDS)
    z: Floats = np.empty((0, size))
    log_densities = log_weights = np.empty(0)
    for i, uniforms in enumerate(np.split(_quasi_random(sum(counts), size + 1), np.cumsum(counts)[:-1])):
        if i == len(laws):
            laws.append(_fitted_law(z, normalise(log_weights)[1], laws[-1]))
        new = laws[i].drawn(uniforms)
        z = np.vstack([z, new])
        rows = np.full(len(new), row)
        point, log_prior = _at_scores(integrand, rows, new)
        log_densities = np.append(log_densities, log_prior + integrand.log_mass(size, rows, point))
        crowding = [math.log(count) + law.log_pdf(z) for count, law in zip(counts, laws, strict=False)]
        log_weights = log_densities - logsumexp(crowding, axis=0)
    order = z[:, 0].argsort()
    return _at_scores(integrand, np.full(len(z), row), z[order])[0], log_weights[order]


def _about_modes(integrand: Integrand, row: int) -> list[_StudentLaw]:
    """Return a law about each local maximum of the restricted likelihood."""
    modes = local_maxima(integrand.problem, True, np.array([row])).point
    rows = np.full(modes.size, row)
    centres, scales = np.empty((2, modes.size, len(integrand.levels)))
    for i, level in enumerate(integrand.levels):
        lower, upper = level.limits(rows, modes)
        centre, radius = level.guess(rows, modes, modes)
        error = np.minimum(radius / FIRST_RADIUS / (upper - lower), _WIDEST)
        share = np.clip((centre - lower) / (upper - lower), 2 * error, 1 - 2 * error)
        centres[:, i] = ndtri(share)
        scales[:, i] = (ndtri(share + error) - ndtri(share - error)) / 2
    return [_StudentLaw(centre, np.diag(scale)) for centre, scale in zip(centres, scales, strict=True)]


def _fitted_law(z: Floats, weights: Floats, last: _StudentLaw) -> _StudentLaw:
    """Return the law with the mean and the scatter of some weighted points."""
    centre = weights @ z
    scatter = (weights * (z - centre).T) @ (z - centre)
    # While few points carry the weight, their scatter is too small. So it leans on the last law's.
    trust = 1 / (1 + len(centre) * weights @ weights)
    scatter = trust * scatter + (1 - trust) * last.factor @ last.factor.T
    return _StudentLaw(centre, np.linalg.cholesky(scatter))


def _at_scores(integrand: Integrand, rows: Ints, z: Floats) -> tuple[Point, Floats]:
    """Return the points at some z-scores, and the prior's log-density in those."""
    point = integrand.problem.held.take(rows)
    log_prior = -(LOG_2PI + z * z).sum(axis=1) / 2
    for level, share in zip(integrand.levels, ndtr(z.T).clip(_EDGE, 1 - _EDGE), strict=True):
        lower, upper = level.limits(rows, point)
        point = level.moved(point, lower + share * (upper - lower))
        log_prior += level.log_prior(point) + np.log(np.maximum(upper - lower, 1e-300))
    return point, log_prior


def _quasi_random(count: int, size: int) -> Floats:
    """Return evenly spread points of a unit cube. Any stretch of this Kronecker sequence is even too."""
    golden = np.roots([1, *np.zeros(size - 1), -1, -1]).real.max()  # x^(size + 1) = x + 1
    return (0.5 + np.outer(np.arange(1, count + 1), golden ** -np.arange(1.0, size + 1))) % 1
