"""The posterior of shape parameters that no table holds, by adaptive importance sampling.

Each coordinate is counted in shares of its range, and each share as a z-score, so that a flat posterior
becomes a normal one. The first points come from a t law that covers it all, and from one about each mode.
In each later round, those laws are fitted to the weighted points so far. All points are weighted by the
mixture of all the laws, as in Cornuet, Marin, Mira and Robert's adaptive multiple importance sampling. The
points are a fixed quasi-random sequence, so the result is deterministic.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, logsumexp, ndtr, ndtri, softmax

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.levels import Level, TiedLevel
from fbm_jax.inference.search import modes_of
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.climbing import derivatives, maximise
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.numerics.quadrature import quasi_random

_FIRST_POINTS = 96  # from each of the first laws
_ROUNDS = (192, 384, 512, 768, 1024)  # the later points, until there are enough
# Effective points. The first gives means to about 0.02 standard deviations, and 95% limits to about 0.08.
_ENOUGH, _ENOUGH_IF_LONG, _LONG = 700, 200, 20_000
_DF = 5.0  # of the t laws, whose tails must be heavier than the posterior's
_REACH = 10.0  # in log-likelihood; a lower mode gets no law
_EDGE = 1e-9  # a prior may be zero or infinite exactly on its bound
_FURTHEST_START = 3.0  # in z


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

    def refitted(self, z: Floats, weights: Floats) -> "_StudentLaw":
        """Return the law with the mean and the scatter of some weighted points."""
        centre = weights @ z
        scatter = (weights * (z - centre).T) @ (z - centre)
        # While few points carry the weight, their scatter is too small. So it leans on this law's.
        trust = 1 / (1 + len(centre) * weights @ weights)
        return _StudentLaw(
            centre, np.linalg.cholesky(trust * scatter + (1 - trust) * self.factor @ self.factor.T)
        )


class _Target:
    """One row's posterior in z-scores. If the noise is known, the last coordinate stands for the scale."""

    def __init__(self, integrand: Integrand, row: int) -> None:
        self._integrand, self._row = integrand, row
        self.levels: list[Level] = list(integrand.levels)
        if integrand.problem.model.tied:
            self.levels.append(TiedLevel(integrand.problem, integrand.prior))

    def placed(self, z: Floats) -> tuple[Point, Floats]:
        """Return the points at some z-scores, and the prior's log-density in those."""
        rows = np.full(len(z), self._row)
        point = self._integrand.problem.held.take(rows)
        log_prior = -(LOG_2PI + z * z).sum(axis=1) / 2
        for level, share in zip(self.levels, ndtr(z.T).clip(_EDGE, 1 - _EDGE), strict=True):
            lower, upper = level.limits(rows, point)
            point = level.moved(point, lower + share * (upper - lower))
            log_prior += level.log_prior(point) + np.log(np.maximum(upper - lower, 1e-300))
        return point, log_prior

    def log_density(self, z: Floats) -> Floats:
        """Return the log of the likelihood times the prior at some z-scores."""
        integrand, rows = self._integrand, np.full(len(z), self._row)
        point, log_prior = self.placed(z)
        if integrand.problem.model.tied:
            return log_prior + integrand.at_tied_scale(rows, point)
        return log_prior + integrand.log_mass(len(self.levels), rows, point)

    def about_modes(self) -> list[_StudentLaw]:
        """Return a law about the posterior's peak near each mode of the restricted likelihood."""
        modes = modes_of(self._integrand.problem, restricted=True).within(_REACH)
        start = modes.point.take(modes.owners == self._row)
        rows = np.full(start.size, self._row)
        z = np.empty((start.size, len(self.levels)))
        for i, level in enumerate(self.levels):
            lower, upper = level.limits(rows, start)
            share = (level.guess(rows, start, start)[0] - lower) / np.maximum(upper - lower, 1e-300)
            z[:, i] = ndtri(share.clip(_EDGE, 1 - _EDGE)).clip(-_FURTHEST_START, _FURTHEST_START)

        def on_lines(_: Ints, points: Floats) -> Floats:
            return self.log_density(points.reshape(-1, z.shape[1])).reshape(points.shape[:2])

        furthest = np.full(z.shape[1], -ndtri(_EDGE) - 1)
        laws = list[_StudentLaw]()
        for peak in maximise(on_lines, z, -furthest, furthest, enough=0.05)[0]:
            if all(np.linalg.norm(np.linalg.solve(law.factor, peak - law.centre)) > 1 for law in laws):
                bends, axes = np.linalg.eigh(-derivatives(self.log_density, peak)[1])
                laws.append(_StudentLaw(peak, np.linalg.cholesky(axes / np.maximum(bends, 1) @ axes.T)))
        return laws


def weighted_points(integrand: Integrand, row: int) -> tuple[Point, Floats]:
    """Return one row's points, sorted by the first parameter, and log weights that sum to its integral."""
    target = _Target(integrand, row)
    size = len(target.levels)
    laws = [_StudentLaw(np.zeros(size), np.eye(size)), *target.about_modes()]
    counts = np.full(len(laws), _FIRST_POINTS)
    uniforms = quasi_random(counts.sum() + sum(_ROUNDS), size + 1)
    enough = _ENOUGH if integrand.problem.n[row] < _LONG else _ENOUGH_IF_LONG
    used = list[tuple[_StudentLaw, int]]()
    z: Floats = np.empty((0, size))
    log_densities = np.empty(0)
    for following in (*_ROUNDS, 0):
        for law, count in zip(laws, counts.tolist(), strict=True):
            if count:
                z = np.vstack([z, law.drawn(uniforms[len(z) : len(z) + count])])
                used.append((law, count))
        log_densities = np.append(log_densities, target.log_density(z[len(log_densities) :]))
        log_weights = log_densities - logsumexp(
            [math.log(count) + law.log_pdf(z) for law, count in used], axis=0
        )
        weights = softmax(log_weights)
        if not following or weights @ weights < 1 / enough:
            break
        # Each law takes the points that it explains best, and gets new ones by the root of their weight.
        shares = weights * softmax([law.log_pdf(z) for law in laws], axis=0) + 1e-300
        masses = shares.sum(axis=1)
        laws = [law.refitted(z, own / mass) for law, own, mass in zip(laws, shares, masses, strict=True)]
        counts = (following * np.sqrt(masses) / np.sqrt(masses).sum()).astype(int)
    order = z[:, 0].argsort()
    return target.placed(z[order])[0], log_weights[order]
