"""The posterior as nested integrals: over each free shape parameter, then σ, then the mean's coefficients.

With the default prior the last two are closed forms, and what is left is the restricted
likelihood. The confidence intervals mix over that, so they use this too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.priors import CauchyDrift, Density, Prior, ZeroDrift
from fbm_jax.inference.search import best, hurst_limits, logit_sd
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.pools import Totals
from fbm_jax.likelihood.problem import Problem
from fbm_jax.numerics.quadrature import NODES, Lines, find_windows, integrate

_FIRST_RADIUS = 8.0  # standard errors
_SMALLEST_LOG_SHARE = -40.0  # of √ν
_LARGEST_LOG_SD = 300.0  # its square is still finite
_VALUES_AT_ONCE = 2**19


class _Numbers(NamedTuple):
    """The totals at some points. If the drifts have a prior, also their means and sd, by seat.

    Last comes the log of what the regression's constant gains for each unit of drift.
    """

    totals: Totals
    drift: list[Floats]

    def of_lines(self, lines: Ints) -> "_Numbers":
        return _Numbers(self.totals.take((lines, None)), [part[lines, None] for part in self.drift])


class Integrand:
    """The likelihood times a prior. Each method takes flat arrays with one entry a line."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self.problem, self.prior = problem, prior
        self.conjugate = not (problem.model.tied or prior.mu or prior.sigma or prior.noise)

    @property
    def _mode(self) -> Point:
        """The maximum of the restricted likelihood, where the windows start."""
        return best(self.problem, restricted=True).point

    def hurst_windows(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the range of logit H that holds each posterior."""
        mode, limits = self._mode.hurst[rows], logit(self.hurst_limits(rows))
        # A prior of the user's can move the posterior anywhere, so then the search starts everywhere.
        anywhere = any(isinstance(part, Density | ZeroDrift) for part in self.prior)
        radius = np.inf if anywhere else _FIRST_RADIUS * logit_sd(self.problem, rows, mode)
        return find_windows(
            lambda lines, x: self._hurst_density(rows[lines], x), logit(mode), radius, *limits
        )

    def hurst_limits(self, rows: Ints) -> Floats:
        """Return the part of a prior's support that counts. One that leaves only the twin mode gets that."""
        density = self.prior.hurst
        support = np.array([[density.lower], [density.upper]] if density else [[0.0], [1.0]])
        lower, upper = limits = np.clip(support, *hurst_limits(self.problem)[:, rows])
        return np.where(lower < upper, limits, np.clip(support, *HURST_RANGE))

    def over_hurst(self, rows: Ints, lower: Floats, upper: Floats, count: int) -> Lines:
        """Return the density of logit H."""
        return integrate(lambda lines, x: self._hurst_density(rows[lines], x), lower, upper, count)

    def _hurst_density(self, rows: Ints, x: Floats) -> Floats:
        hurst, density = expit(x), self.prior.hurst
        log_prior = density.log_pdf(hurst) if density else -math.log(HURST_RANGE[1] - HURST_RANGE[0])
        log_mass = self.given_hurst(rows.repeat(x.shape[1]), hurst.ravel()).reshape(x.shape)
        return log_mass + log_prior + np.log(hurst * (1 - hurst))

    def given_hurst(self, rows: Ints, hurst: Floats) -> Floats:
        """Return the log of the integral over all but H."""
        if "ratio" in self.problem.model.free:
            return self.over_ratio(rows, hurst).log_mass
        return self._given_shape(rows, Point.at(hurst))

    def over_ratio(self, rows: Ints, hurst: Floats, refinement: int = 1) -> Lines:
        """Return the density of the coordinate that `point_at` decodes."""
        surface, density = self.problem.surface, self.prior.noise

        def log_density(lines: Ints, x: Floats) -> Floats:
            point = self.point_at(hurst[lines, None], x)
            log_mass = self._given_shape(rows[lines].repeat(x.shape[1]), point.ravel()).reshape(x.shape)
            if density:  # it involves σ, so it is applied there
                return log_mass
            slope = np.sqrt(point.ratio + surface.floor(hurst[lines, None]))
            return log_mass + np.log(2 / np.pi * slope / (1 + point.ratio))  # half-Cauchy in √ν

        floor, largest = surface.floor(hurst), math.expm1(surface.ratio_reach)  # the largest ν / ν₀
        start = np.sqrt(self._mode.ratio[rows] / floor)
        if density is None:
            radius = 2 * _FIRST_RADIUS / np.sqrt(self.problem.contrasts[rows])
            windows = find_windows(log_density, np.arcsinh(start), radius, 0, math.asinh(math.sqrt(largest)))
            return integrate(log_density, *windows, NODES * refinement)
        least_sd, most_sd = self._sigma_limits(rows, hurst)
        least_noise, most_noise = self._noise_limits(rows, density)
        upper = np.minimum(most_noise - least_sd, 0.5 * np.log(floor * largest))
        lower = np.minimum(np.maximum(least_noise - most_sd, _SMALLEST_LOG_SHARE), upper)
        windows = find_windows(log_density, np.log((start + 0.3) * np.sqrt(floor)), 2.0, lower, upper)
        # The density of a logarithm has a long tail towards no noise, which takes more nodes.
        return integrate(log_density, *windows, 2 * NODES * refinement)

    def point_at(self, hurst: Floats, x: Floats) -> Point:
        """Return the points at ν's coordinate x. A user's prior may span decades, so then that is log √ν."""
        ratio = np.exp(2 * x) if self.prior.noise else self.problem.surface.floor(hurst) * np.sinh(x) ** 2
        return Point(np.broadcast_to(hurst, ratio.shape), ratio)

    def _given_shape(self, rows: Ints, point: Point) -> Floats:
        """Return the log of the integral over σ and the coefficients."""
        if not self.conjugate:
            return self.over_scale(rows, point).log_mass
        totals, half = self.problem.surface.totals(rows, point), self.problem.contrasts / 2
        constant = (gammaln(half) - math.log(2) - half * math.log(math.pi))[rows]
        return constant - half[rows] * np.log(totals.quadratic) - (totals.log_det + totals.design_log_det) / 2

    def over_scale(self, rows: Ints, point: Point) -> Lines:
        """Return the density of the log of one step's standard deviation, in the solvers' units."""
        step = max(1, _VALUES_AT_ONCE // (NODES * self.problem.seats))
        pieces = (slice(first, first + step) for first in range(0, len(rows), step))
        parts = [self._over_scale(rows[some], point.take(some)) for some in pieces]
        return Lines(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def _over_scale(self, rows: Ints, point: Point) -> Lines:
        problem, tied = self.problem, self.problem.model.tied
        if tied:
            point = Point(point.hurst, self._mode.ratio[rows])
        fixed = self._numbers(rows, point)

        def log_density(lines: Ints, x: Floats) -> Floats:
            row, moved = rows[lines, None], problem.at_scale(rows[lines, None], point.take((lines, None)), x)
            # Unless ν moves with the scale, one visit to the surface serves a whole line.
            numbers = self._numbers(np.broadcast_to(row, x.shape), moved) if tied else fixed.of_lines(lines)
            likelihood = problem.log_density(row, numbers.totals, np.exp(2 * x), restricted=True)
            return likelihood + self._scale_prior(row, moved, x) + self._drift_prior(row, numbers, x)

        contrasts = problem.contrasts[rows]
        centre = np.log(fixed.totals.quadratic / contrasts) / 2
        radius = _FIRST_RADIUS / np.sqrt(2 * contrasts)
        windows = find_windows(log_density, centre, radius, *self._scale_limits(rows, point))
        return integrate(log_density, *windows)

    def _numbers(self, rows: Ints, point: Point) -> _Numbers:
        totals = self.problem.surface.totals(rows, point)
        if self.prior.mu is None:
            return _Numbers(totals, [])
        means, sds = self.problem.coefficients(rows, point)
        lags = self.problem.terms.columns("ar")
        mu, sd, gain = means[..., 0], sds[..., 0], 1 - means[..., lags].sum(axis=-1)
        if isinstance(self.prior.mu, ZeroDrift):
            # μ = 0 may lie far out in μ's law, where that law is not normal. But c = μ (1 − Σφ) is 0 when μ
            # is, and is nearly linear in the regression's coefficients. So take sd(c) / (1 − Σφ) as μ's sd.
            slopes = np.zeros_like(sds)
            slopes[..., 0] = sd
            slopes[..., lags] = -(mu / gain)[..., None] * sds[..., lags]
            correlation = self.problem.correlation(rows, point)
            sd = np.sqrt(np.einsum("...i,...ij,...j->...", slopes, correlation, slopes))
        return _Numbers(totals, [mu, sd, np.log(abs(gain))])

    def _drift_prior(self, rows: Ints, numbers: _Numbers, x: Floats) -> Floats | float:
        """Return the log of what the drifts' prior makes of their integral, which a flat one makes 1."""
        if self.prior.mu is None:
            return 0.0
        (mean, sd, log_gain), step_sd = numbers.drift, np.exp(x)[..., None]
        if isinstance(self.prior.mu, CauchyDrift):
            overlap = self.prior.mu.log_overlap(mean, step_sd * sd, step_sd * self.problem.units[rows, :, 0])
        else:
            overlap = self.prior.mu.log_overlap(mean, step_sd * sd)
        return np.where(self.problem.present[rows], overlap - log_gain, 0).sum(axis=-1)

    def _scale_prior(self, rows: Ints, point: Point, x: Floats) -> Floats:
        problem, prior, result = self.problem, self.prior, np.zeros(x.shape)
        if prior.sigma:
            log_sigma = x + problem.log_sigma_shift(rows, point.hurst)
            result += prior.sigma.log_pdf(np.exp(log_sigma)) + log_sigma
        elif prior.noise or problem.model.tied:
            # Noise alone keeps the likelihood above zero as σ vanishes, and 1/σ would not integrate.
            # This is flat in the log of the increments' total variance instead.
            result -= np.log(problem.model.variance(1.0, point))
        if prior.noise:
            log_noise = x + np.log(point.ratio) / 2 + np.log(problem.noise_unit[rows])
            result += prior.noise.log_pdf(np.exp(log_noise)) + log_noise
        return result

    def _scale_limits(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        """Return the range of the log step sd that the priors and the surface's reach allow."""
        problem = self.problem
        lower, upper = self._sigma_limits(rows, point.hurst)
        if problem.model.tied:
            lower = np.maximum(lower, np.log(problem.tied_noise[rows]) - math.log(problem.largest_ratio) / 2)
        elif self.prior.noise:
            least, most = self._noise_limits(rows, self.prior.noise) - np.log(point.ratio) / 2
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        upper = np.maximum(upper, lower)
        return lower.clip(-_LARGEST_LOG_SD, _LARGEST_LOG_SD), upper.clip(-_LARGEST_LOG_SD, _LARGEST_LOG_SD)

    def _sigma_limits(self, rows: Ints, hurst: Floats) -> Floats:
        density = self.prior.sigma
        limits = (density.lower, density.upper) if density else (0, np.inf)
        return _logs(limits) - self.problem.log_sigma_shift(rows, hurst)

    def _noise_limits(self, rows: Ints, density: Density) -> Floats:
        return _logs((density.lower, density.upper)) - np.log(self.problem.noise_unit[rows])


def _logs(limits: tuple[float, float]) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.array(limits, dtype=float))[:, None]
