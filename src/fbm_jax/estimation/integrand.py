"""The posterior as nested integrals: over H, then the noise, then σ, then the mean's coefficients.

With the default prior the last two are closed forms, and what is left is the restricted
likelihood. The confidence intervals mix over that, so they use this too.
"""

import math

import numpy as np
from scipy.special import expit, gammaln, logit

from fbm_jax.estimation.likelihood_ratio import logit_sd
from fbm_jax.estimation.priors import CauchyDrift, Prior
from fbm_jax.estimation.problem import Problem
from fbm_jax.estimation.quadrature import NODES, Lines, find_windows, integrate
from fbm_jax.estimation.search import Optimum, best
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.surface import Totals

_FIRST_RADIUS = 8.0  # standard errors
_SMALLEST_LOG_SHARE = -40.0
_VALUES_AT_ONCE = 2**19


class Integrand:
    """The likelihood times a prior. Each method takes flat arrays with one entry a line."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self.problem, self.prior = problem, prior
        self.conjugate = problem.noise is None and not (prior.mu or prior.sigma or prior.noise)

    @property
    def mode(self) -> Optimum:
        """The maximum of the restricted likelihood, where the windows start."""
        return best(self.problem, restricted=True)

    def hurst_windows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the range of logit H that holds each posterior."""
        density, mode = self.prior.hurst, self.mode.hurst[rows]
        limits = logit(np.clip((density.lower, density.upper) if density else (0, 1), *HURST_RANGE))
        # A prior of the user's can move the posterior anywhere, so then the search starts everywhere.
        anywhere = (
            self.prior.hurst
            or self.prior.sigma
            or self.prior.noise
            or not isinstance(self.prior.mu, CauchyDrift | None)
        )
        radius = np.inf if anywhere else _FIRST_RADIUS * logit_sd(self.problem, mode, rows)
        return find_windows(
            lambda lines, x: self._hurst_density(rows[lines], x), logit(mode), radius, *limits
        )

    def over_hurst(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: int) -> Lines:
        """Return the density of logit H."""
        return integrate(lambda lines, x: self._hurst_density(rows[lines], x), lower, upper, count)

    def _hurst_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        hurst, density = expit(x), self.prior.hurst
        log_prior = density.log_pdf(hurst) if density else -math.log(HURST_RANGE[1] - HURST_RANGE[0])
        log_mass = self.given_hurst(rows.repeat(x.shape[1]), hurst.ravel()).reshape(x.shape)
        return log_mass + log_prior + np.log(hurst * (1 - hurst))

    def given_hurst(self, rows: np.ndarray, hurst: np.ndarray) -> np.ndarray:
        """Return the log of the integral over all but H."""
        if self.problem.estimates_noise:
            return self.over_noise(rows, hurst).log_mass
        return self.given_ratio(rows, hurst, np.zeros(len(rows)))

    def over_noise(self, rows: np.ndarray, hurst: np.ndarray, refinement: int = 1) -> Lines:
        """Return the density of the coordinate that `ratio` decodes."""
        problem, density = self.problem, self.prior.noise

        def log_density(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
            ratio = self.ratio(hurst[lines, None], x)
            log_mass = self.given_ratio(
                rows[lines].repeat(x.shape[1]), hurst[lines].repeat(x.shape[1]), ratio.ravel()
            )
            if density:  # its density involves σ, so it is applied there
                return log_mass.reshape(x.shape)
            slope = np.sqrt(ratio + problem.floor(hurst[lines, None]))
            return log_mass.reshape(x.shape) + np.log(2 / np.pi * slope / (1 + ratio))  # half-Cauchy in √ν

        start = np.sqrt(self.mode.ratio[rows] / problem.floor(hurst))
        if density is None:
            radius = 2 * _FIRST_RADIUS / np.sqrt(problem.contrasts[rows])
            reach = math.asinh(math.sqrt(math.expm1(problem.noise_reach)))
            return integrate(
                log_density,
                *find_windows(log_density, np.arcsinh(start), radius, 0, reach),
                NODES * refinement,
            )
        (low, high), (noise_low, noise_high) = self._sigma_limits(rows, hurst), self._noise_limits(rows)
        ceiling = np.minimum(
            noise_high - low, 0.5 * np.log(problem.floor(hurst) * math.expm1(problem.noise_reach))
        )
        floor = np.minimum(np.maximum(noise_low - high, _SMALLEST_LOG_SHARE), ceiling)
        centre = np.log((start + 0.3) * np.sqrt(problem.floor(hurst)))
        # The density of a logarithm has a long tail towards no noise, which takes more nodes.
        return integrate(
            log_density, *find_windows(log_density, centre, 2.0, floor, ceiling), 2 * NODES * refinement
        )

    def ratio(self, hurst: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ν. A prior of the user's may span decades, so then the coordinate is log √ν."""
        return np.exp(2 * x) if self.prior.noise else self.problem.floor(hurst) * np.sinh(x) ** 2

    def given_ratio(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """Return the log of the integral over σ and the coefficients."""
        if not self.conjugate:
            return self.over_scale(rows, hurst, ratio).log_mass
        totals, half = self.problem.surface.totals(rows, hurst, ratio), self.problem.contrasts / 2
        constant = (gammaln(half) - math.log(2) - half * math.log(math.pi))[rows]
        return constant - half[rows] * np.log(totals.quadratic) - (totals.log_det + totals.design_log_det) / 2

    def over_scale(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> Lines:
        """Return the density of the log of one step's standard deviation, in the solvers' units."""
        step = max(1, _VALUES_AT_ONCE // (NODES * self.problem.surface.seats))
        parts = [
            self._over_scale(
                rows[first : first + step], hurst[first : first + step], ratio[first : first + step]
            )
            for first in range(0, len(rows), step)
        ]
        return Lines(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def _over_scale(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> Lines:
        problem, prior = self.problem, self.prior
        floor, ceiling = self._sigma_limits(rows, hurst)
        if problem.noise is not None:
            ratio = self.mode.ratio[rows]
            floor = np.maximum(floor, np.log(problem.noise[rows]) - math.log(problem.largest_ratio) / 2)
        elif prior.noise:
            low, high = (limit - np.log(ratio) / 2 for limit in self._noise_limits(rows))
            floor, ceiling = np.maximum(floor, low), np.minimum(ceiling, high)
        known = problem.surface.totals(rows, hurst, ratio)
        drifts = problem.coefficients(rows, hurst, ratio) if prior.mu else ()

        def log_density(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
            row, h, nu = rows[lines, None], hurst[lines, None], ratio[lines, None]
            totals, drift = Totals(*(field[lines, None] for field in known)), [d[lines, None] for d in drifts]
            if problem.noise is not None:  # then ν moves with σ
                row, h, nu = np.broadcast_arrays(row, h, self.known_noise_ratio(row, x))
                totals = problem.surface.totals(row, h, nu)
                drift = list(problem.coefficients(row, h, nu)) if prior.mu else []
            result = problem.log_density(row, totals, np.exp(2 * x), restricted=True)
            result += self._scale_prior(row, h, nu, x)
            if prior.mu:
                sd = np.exp(x)[..., None]
                extra = [sd * problem.units[row, :, 0]] if isinstance(prior.mu, CauchyDrift) else []
                overlap = prior.mu.log_overlap(drift[0][..., 0], sd * drift[1][..., 0], *extra)
                result += np.where(problem.present[row], overlap, 0).sum(axis=-1)
            return result

        contrasts = problem.contrasts[rows]
        centre, radius = np.log(known.quadratic / contrasts) / 2, _FIRST_RADIUS / np.sqrt(2 * contrasts)
        limits = np.clip(floor, -300, 300), np.clip(np.maximum(ceiling, floor), -300, 300)
        return integrate(log_density, *find_windows(log_density, centre, radius, *limits))

    def known_noise_ratio(self, rows: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
        """Return ν when the noise is known."""
        assert self.problem.noise is not None
        return (self.problem.noise[rows] * np.exp(-log_sd)) ** 2

    def _scale_prior(
        self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        result = np.zeros(x.shape)
        if self.prior.sigma:
            log_sigma = x + self.problem.log_sigma_shift(rows, hurst)
            result += self.prior.sigma.log_pdf(np.exp(log_sigma)) + log_sigma
        elif self.prior.noise or self.problem.noise is not None:
            # Noise alone keeps the likelihood above zero as σ vanishes, and 1/σ would not integrate.
            # This is flat in the log of the increments' total variance instead.
            result -= np.log1p(2 * ratio)
        if self.prior.noise:
            log_noise = x + np.log(ratio) / 2 + np.log(self.problem.scale[rows])
            result += self.prior.noise.log_pdf(np.exp(log_noise)) + log_noise
        return result

    def _sigma_limits(self, rows: np.ndarray, hurst: np.ndarray) -> np.ndarray:
        density = self.prior.sigma
        return _logs(
            (density.lower, density.upper) if density else (0, np.inf)
        ) - self.problem.log_sigma_shift(rows, hurst)

    def _noise_limits(self, rows: np.ndarray) -> np.ndarray:
        assert self.prior.noise is not None
        return _logs((self.prior.noise.lower, self.prior.noise.upper)) - np.log(self.problem.scale[rows])


def _logs(limits: tuple[float, float]) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(np.array(limits, dtype=float))[:, None]
