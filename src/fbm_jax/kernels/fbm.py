"""Fractional Brownian motion: D(t) = t^(2H). Its unit steps are fractional Gaussian noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gamma

from fbm_jax.arrays import EitherArray, Floats, namespace, special_functions
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.kernels.rates import RateRule
from fbm_jax.kernels.spans import Spans
from fbm_jax.kernels.tracing import like

# Eight aliases a side summed directly and six Euler-Maclaurin terms leave an error below 1e-14.
_DIRECT_ALIASES = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_TAIL_POWERS = np.array([1, 0, *range(-1, -2 * len(_BERNOULLI), -2)])
_DIGITS = 14


@dataclass(frozen=True)
class Fbm(Process):
    """Fractional Brownian motion."""

    name = "fbm"
    title = "Fractional Brownian motion"
    parameters = (HURST,)

    def displacement(self, lags: Floats, point: Point) -> EitherArray:
        """See `Kernel.displacement`."""
        return like(point.hurst, lags) ** (2 * point.hurst[..., None])

    def autocovariance(self, count: int, point: Point) -> EitherArray:
        """See `Kernel.autocovariance`.

        The textbook second difference of k^(2H) cancels at long lags. Writing (1 ± 1/k)^(2H) as
        exp(s ± t) leaves two terms that are both of the size of the result.
        """
        hurst = point.hurst[..., None]
        xp = namespace(hurst)
        lag = xp.arange(2, max(count, 2)).astype(hurst.dtype)
        s = hurst * xp.log1p(-1 / lag**2)
        t = 2 * hurst * xp.arctanh(1 / lag)
        far = lag ** (2 * hurst) * (xp.expm1(s) * xp.cosh(t) + 2 * xp.sinh(t / 2) ** 2)
        return xp.concatenate([xp.ones_like(hurst), 2 ** (2 * hurst - 1) - 1, far], axis=-1)[..., :count]

    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """See `Kernel.span_covariance`."""
        return spans.power_law_covariance(points.hurst)

    def rate_density(self, log_rates: Floats, point: Point) -> Floats:
        """See `Process.rate_density`. It is H (2H − 1) λ^(2 − 2H) / Γ(2 − 2H)."""
        hurst = point.hurst[..., None]
        power = 2 - 2 * hurst
        level = hurst * (2 * hurst - 1) * power / special_functions(hurst).gamma(1 + power)
        return level * namespace(hurst).exp(power * like(hurst, log_rates))

    def rate_weights(self, rule: RateRule, point: Point) -> Floats:
        """See `Process.rate_weights`. Past the last rate they go on as a geometric series."""
        weights = super().rate_weights(rule, point)
        xp = namespace(weights)
        last = weights[..., -1:] / -xp.expm1(-2 * rule.step * point.hurst[..., None])
        return xp.concatenate([weights[..., :-1], last], axis=-1)

    def spectrum_share(self, point: Point) -> float:
        """See `Kernel.spectrum_share`."""
        return 1.0

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """See `Kernel.spectrum`."""
        return fgn_spectrum(omega, point.hurst)


FBM = Fbm()


def fgn_spectrum(omega: Floats, hurst: Floats, rate: Floats | None = None) -> Floats:
    """Return the spectrum of fBm's unit steps on a new last axis, after any reversion at such a `rate`."""
    sine = np.sin(math.pi * np.minimum(hurst, 1 - hurst))  # this is sin πH, with its digits near H = 1
    level = 4 * sine * gamma(2 * hurst + 1) * (2 * math.pi) ** -(2 * hurst + 1)
    corner = None if rate is None else rate / (2 * math.pi)
    return level[..., None] * np.sin(omega / 2) ** 2 * _aliases(omega / (2 * math.pi), hurst, corner)


def _aliases(cycles: Floats, hurst: Floats, corner: Floats | None) -> Floats:
    """Return the sum of |c|^(−2H − 1) over c = cycles + k for all whole k, on a new last axis of `hurst`.

    It is a pair of Hurwitz zeta functions, written out so that all values of H share the logarithms. With a
    `corner`, each term has the further factor c² / (c² + corner²).
    """
    aliases = np.stack([cycles, 1 - cycles]) + np.arange(_DIRECT_ALIASES + 1)[:, None, None]
    log_aliases = np.log(aliases)
    powers = np.exp(-(2 * hurst[..., None, None, None] + 1) * log_aliases)
    direct, edge = powers[..., :-1, :, :], log_aliases[-1]
    if corner is None:
        series = np.tensordot(_tail_coefficients(2 * hurst), np.exp(_TAIL_POWERS[:, None, None] * edge), 1)
    else:  # in the tail, the factor is a geometric series
        direct = direct / (1 + (corner[..., None, None, None] / aliases[:-1]) ** 2)
        terms = np.arange(math.ceil(_DIGITS / math.log10(_DIRECT_ALIASES / np.max(corner)) / 2))
        coefficients = _tail_coefficients(2 * (hurst[..., None] + terms))
        coefficients *= ((-(corner[..., None] ** 2)) ** terms)[..., None]
        exponents = _TAIL_POWERS - 2 * terms[:, None]
        series = np.tensordot(coefficients, np.exp(exponents[..., None, None] * edge), 2)
    return (direct.sum(axis=-3) + powers[..., -1, :, :] * series).sum(axis=-2)


def _tail_coefficients(twice: Floats) -> Floats:
    """Return Euler and Maclaurin's coefficients for the sum of c^(−twice − 1), on a new last axis."""
    coefficients = [1 / twice, np.full_like(twice, 0.5)]
    rising = twice + 1
    for order, bernoulli in enumerate(_BERNOULLI, start=1):
        coefficients.append(bernoulli / math.factorial(2 * order) * rising)
        rising = rising * (twice + 2 * order) * (twice + 2 * order + 1)
    return np.stack(coefficients, axis=-1)
