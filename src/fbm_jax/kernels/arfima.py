"""ARFIMA(0, d, 0): the steps are white noise, fractionally integrated to the order d = H − ½.

Their spectrum is (2 sin ω/2)^(−2d) times the variance of the innovations (Hosking, 1981). As with
fBm, a step that lasts dt is scaled by dt^H. So at dt = 1, σ is the innovations' standard deviation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bernoulli, comb

from fbm_jax.arrays import EitherArray, Floats, namespace, special_functions
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.kernels.spans import Spans
from fbm_jax.kernels.tracing import like, product

_STIRLING_FROM = 10  # the lag from which seven terms of Stirling's series reach rounding
_ORDERS = np.arange(3, 17, 2)


@dataclass(frozen=True)
class Arfima(Process):
    """The running sum of ARFIMA(0, d, 0) noise."""

    name = "arfima"
    title = "ARFIMA(0, d, 0)"
    parameters = (HURST,)
    on_grid = True
    shows_d = True

    def step_sd(self, step: EitherArray, point: Point) -> EitherArray:
        """Return the standard deviation of a step that lasts so long, for innovations with σ = 1."""
        return super().step_sd(step, point) * _variance(point.hurst) ** 0.5

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """See `Kernel.spectrum`."""
        hurst = point.hurst[..., None]
        return np.exp((1 - 2 * hurst) * np.log(2 * np.sin(omega / 2))) / _variance(hurst)

    def spectrum_share(self, point: Point) -> float:
        """See `Kernel.spectrum_share`. Its spectrum there is about fGn's."""
        return 1.0

    def autocovariance(self, count: int, point: Point) -> Floats:
        """See `Kernel.autocovariance`. γ(k) is γ(k − 1) times (k − 1 + d) / (k − d)."""
        d = point.hurst[..., None] - 0.5
        xp = namespace(d)
        lags = like(d, np.arange(2.0, count))
        first = d / (1 - d)
        log_ratios = xp.log1p((2 * d - 1) / (lags - d))  # in float32, the ratios themselves would round to 1
        later = first * xp.exp(xp.cumsum(log_ratios, axis=-1))
        return xp.concatenate([xp.ones_like(d), first, later], axis=-1)[..., :count]

    def rate_density(self, log_rates: Floats, point: Point) -> Floats:
        """See `Process.rate_density`. It is (sin πd / π) λ³ (2 sinh λ/2)^(−2 − 2d), over γ(0)."""
        hurst = point.hurst[..., None]
        rates = np.maximum(np.exp(log_rates), 1e-100)
        log_sinhc = rates / 2 + np.log(-np.expm1(-rates) / rates)  # the log of sinh(λ/2) / (λ/2)
        level = np.sin(np.pi * (hurst - 0.5)) / (np.pi * _variance(hurst))
        return level * np.exp((2 - 2 * hurst) * log_rates - (1 + 2 * hurst) * log_sinhc)

    def displacement(self, lags: Floats, point: Point) -> Floats:
        """See `Kernel.displacement`."""
        hurst = point.hurst[..., None]
        return _amplitude(hurst) * (like(hurst, lags) ** (2 * hurst) + _beyond_power_law(lags, hurst))

    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """See `Kernel.span_covariance`. The part of D that grows is a power law, which keeps its digits."""
        hurst = points.hurst[:, None]
        rest = spans.covariance(_beyond_power_law(spans.distances, hurst))
        return _amplitude(hurst)[..., None] * (spans.power_law_covariance(points.hurst) + rest)


ARFIMA = Arfima()


def _variance(hurst: EitherArray) -> EitherArray:
    """Return γ(0) = Γ(1 − 2d) / Γ(1 − d)², for innovations of variance 1."""
    special = special_functions(hurst)
    return special.gamma(2 - 2 * hurst) / special.gamma(1.5 - hurst) ** 2


def _amplitude(hurst: EitherArray) -> EitherArray:
    """Return C, where D(k) = C (R(k) − R(0)) and R(k) = Γ(k + ½ + H) / Γ(k + ½ − H)."""
    gamma = special_functions(hurst).gamma
    return gamma(1.5 - hurst) / (2 * hurst * gamma(0.5 + hurst))


def _beyond_power_law(lags: Floats, hurst: EitherArray) -> EitherArray:
    """Return R(k) − R(0) − k^(2H), which stays bounded. The lags take the place of H's last axis."""
    xp, gamma = namespace(hurst), special_functions(hurst).gamma
    is_near = lags < _STIRLING_FROM
    near, far = like(hurst, lags[is_near]), lags[~is_near]
    at_near = gamma(near + 0.5 + hurst) / gamma(near + 0.5 - hurst) - near ** (2 * hurst)
    coefficients = product(hurst ** like(hurst, np.arange(_ORDERS[-1] + 1)), _STIRLING)
    log_ratio = product(coefficients, far ** (1.0 - _ORDERS[:, None]))
    at_far = like(hurst, far) ** (2 * hurst) * xp.expm1(log_ratio)
    places = np.where(is_near, is_near.cumsum(), len(near) + (~is_near).cumsum()) - 1
    at_zero = gamma(0.5 + hurst) * (0.5 - hurst) / gamma(1.5 - hurst)  # Γ(½ − H) has a pole at H = ½
    return xp.concatenate([at_near, at_far], axis=-1)[..., places] - at_zero


def _stirling_coefficients() -> Floats:
    """Return the coefficient of H^m k^(1 − n) in log R(k) − 2H log k, in row m and a column for each n.

    Stirling's series has −2 Bₙ(½ + H) / (n (n − 1)) at each odd order n, where Bₙ is Bernoulli's polynomial.
    """
    powers = np.arange(_ORDERS[-1] + 1)
    at_half = (2.0 ** (1 - powers) - 1) * bernoulli(powers[-1])
    polynomials = comb(_ORDERS, powers[:, None]) * at_half[_ORDERS - powers[:, None]]
    return -2 * polynomials / (_ORDERS * (_ORDERS - 1))


_STIRLING = _stirling_coefficients()
