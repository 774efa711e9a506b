"""Mean reversion: the fractional Ornstein–Uhlenbeck process dY = −κ (Y − level) dt + σ dB^H.

It is taken in its stationary law, and read as a path. Its increments do not know the level, and they become
fBm's as κ goes to 0. Its spectrum is fBm's times ω² / (ω² + κ²) (Cheridito, Kawaguchi and Maejima, 2003).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, gammaincc, hyp1f1

from fbm_jax.arrays import EitherArray, Floats, namespace, special_functions
from fbm_jax.caching import lazy
from fbm_jax.kernels.fbm import FBM, fgn_spectrum
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import HURST, MARGIN, Point, ProcessParameter, TimeScales
from fbm_jax.kernels.rates import RateRule, exponential_sums, lone_rate, rate_rule

RATE = "reversion"
FASTEST_KNOWN = 20.0  # a step; past this the spectrum's series fails, and the values are all but independent
_SLOWEST = 0.01  # over the span: the likelihood cannot tell a slower rate from none
_FASTEST = 5.0  # a step: less than 1% of a displacement is then left at the next value
_PANEL = 1.6  # in log κ; this gives Q to about 1e-9
# In κt. Up to the first, D is a power series. Past the second it is an asymptotic one.
_NEAR, _FAR = 5.0, 40.0
_NEAR_TERMS, _FAR_TERMS = 20, 15  # these reach rounding


class Rate(ProcessParameter):
    """κ, on a log scale and with a log-uniform prior. In a `Point` it is for each step."""

    domain = (0.0, math.inf)
    is_rate = True
    nodes = 12

    def transform(self, value: EitherArray) -> EitherArray:
        """Return log κ."""
        return namespace(value).log(value)

    def untransform(self, position: EitherArray) -> EitherArray:
        """Return κ, given its logarithm."""
        return namespace(position).exp(position)

    def log_slope(self, value: EitherArray) -> EitherArray:
        """Return the log of κ's derivative in log κ."""
        return namespace(value).log(value)

    def log_prior(self, value: EitherArray) -> EitherArray:
        """Return the log-density of a prior that is log-uniform within the bounds."""
        return -self.log_slope(value) - math.log(math.log(self.bounds[1] / self.bounds[0]))

    def rough_error(self, value: EitherArray, contrasts: EitherArray) -> EitherArray:
        """Return about the standard error of log κ, which goes by how many relaxation times were seen."""
        return namespace(value).minimum(4 / (contrasts * namespace(value).minimum(value, 1.0)) ** 0.5, 1.5)

    def edges(self, scales: TimeScales) -> Floats:
        """Return the positions at which a table's panels meet, and its two ends."""
        lower, upper = self.limits(scales)
        return np.linspace(lower - MARGIN, upper + MARGIN, math.ceil((upper - lower) / _PANEL) + 1)

    def scan(self, point: Point, scales: TimeScales) -> Floats:
        """Return the positions at which the search looks for peaks: one in each panel, and both limits."""
        return np.linspace(*self.limits(scales), len(self.edges(scales)))


@dataclass(frozen=True)
class Reverting(Process):
    """fBm that is pulled back to a level.

    Attributes:
        span: How many steps the longest series lasts. It sets the slowest rate that is searched.
    """

    span: float
    name = "fbm"
    title = "Mean-reverting fractional Brownian motion"
    needs_fine_rates = True
    embeds = False

    @lazy
    def parameters(self) -> tuple[ProcessParameter, ...]:  # type: ignore[override]
        """H, and the rate."""
        return HURST, Rate(RATE, (_SLOWEST / self.span, _FASTEST))

    def step_sd(self, step: EitherArray, point: Point) -> EitherArray:
        """Return the standard deviation of a step that lasts so long, at σ = 1."""
        return super().step_sd(step, point) * _of_one_step(point) ** 0.5

    def plateau(self, point: Point) -> EitherArray:
        """Return D at an infinite lag, which is twice the variance about the level."""
        return unit_plateau(point.hurst, point[RATE]) / _of_one_step(point)

    def displacement(self, lags: Floats, point: Point) -> Floats:
        """Return the mean squared displacement D at each of some positive lags."""
        if namespace(point.hurst) is not np:  # traced code asks only for one step
            assert (lags == 1).all()
            return namespace(point.hurst).ones((*point.shape, len(lags)))
        power, rate = 2 * point.hurst[..., None], point[RATE][..., None]
        return _displacement(power, rate * lags) / (rate**power * _of_one_step(point)[..., None])

    def autocovariance(self, count: int, point: Point) -> Floats:
        """Return γ(0), …, γ(count − 1) of unit steps. Sums of exponentials keep the digits of long lags."""
        rule = rate_rule(2.0 ** math.ceil(math.log2(count)), 1.0, fine=True)
        weights = self.exponential_weights(rule, point) * np.expm1(-rule.rates) ** 2
        later = exponential_sums(weights, rule.rates, count - 1) + self.slow_weight(rule, point)[..., None]
        return np.concatenate([np.ones((*point.shape, 1)), later], axis=-1)

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """Return the spectrum of unit steps at each frequency."""
        return fgn_spectrum(omega, point.hurst, point[RATE]) / _of_one_step(point)[..., None]

    def spectrum_share(self, point: Point) -> EitherArray:
        """Return roughly the least ratio of the spectrum to that of noise on the path, over fGn's."""
        lowest = 1 / self.span
        return 1 / (1 + (point[RATE] ** 2 + lowest**2) * lowest ** (2 * point.hurst - 1) / 4)

    def rate_weights(self, rule: RateRule, point: Point) -> Floats:
        """Return the weight of each of the rule's rates. The last has that of all faster ones too."""
        factors, lone = (part[..., len(rule.slow_widths) :] for part in _pulled(rule, point))
        weights = factors * FBM.rate_weights(rule, point) + lone * np.exp(-2 * rule.log_rates)
        return weights / _of_one_step(point)[..., None]

    def slow_weight(self, rule: RateRule, point: Point) -> Floats:
        """Return the joint weight of all rates below the rule's."""
        factors, lone = (part[..., : len(rule.slow_widths)] for part in _pulled(rule, point))
        of_fbm = FBM.rate_density(rule.slow_log_rates, point) * rule.slow_widths
        return (factors * of_fbm + lone).sum(axis=-1) / _of_one_step(point)


def half_life(rate: EitherArray) -> EitherArray:
    """Return the time in which a pull at this rate halves a displacement. It is infinite at the rate 0."""
    with np.errstate(divide="ignore"):
        return math.log(2) / namespace(rate).asarray(rate)


def unit_plateau(hurst: EitherArray, rate: EitherArray) -> EitherArray:
    """Return the mean squared displacement at long lags for σ = 1, which is Γ(2H + 1) / κ^(2H)."""
    return special_functions(hurst).gamma(2 * hurst + 1) / rate ** (2 * hurst)


def _pulled(rule: RateRule, point: Point) -> tuple[Floats, Floats]:
    """Return what the pull does to fBm's density of rates at each node, the slow ones first.

    It multiplies that density by λ² / (λ² − κ²), and adds a lone exponential at κ. That is spread over the
    nodes about κ, along with what the trapezoid rule misses of the pole there.
    """
    hurst, rate = point.hurst, point[RATE]
    place = lone_rate(rule, rate)
    residue = FBM.rate_density(np.log(rate)[..., None], point)[..., 0] / 2
    at_pole = -gamma(2 * hurst + 1) * np.sin(math.pi * hurst) ** 2 / 2 * rate ** (2 - 2 * hurst)
    lone = at_pole + math.pi * residue / np.tan(math.pi * place.offset)
    return -1 / np.expm1(-2 * place.log_ratios), lone[..., None] * place.shares


def _of_one_step(point: Point) -> EitherArray:
    """Return the variance of a unit step at σ = 1. It runs on JAX too, where κ is within its bounds."""
    power, rate = 2 * point.hurst, point[RATE]
    return (_displacement if namespace(power) is np else _near)(power, rate) / rate**power


def _displacement(power: Floats, z: Floats) -> Floats:
    """Return D at the lag z for σ = 1 and κ = 1, given the power 2H."""
    if np.max(z, initial=0) <= _NEAR:
        return _near(power, z)
    power, z = np.broadcast_arrays(power, z)
    found = np.empty(z.shape)
    for formula, own in ((_near, z <= _NEAR), (_middle, (z > _NEAR) & (z <= _FAR)), (_far, z > _FAR)):
        found[own] = formula(power[own], z[own])
    return found


def _near(power: EitherArray, z: EitherArray) -> EitherArray:
    """Return z^(2H) ₁F₂(1; H + ½, H + 1; z² / 4) − Γ(2H + 1) (cosh z − 1)."""
    series, square = 1.0, z * z
    for order in range(2 * _NEAR_TERMS, 0, -2):
        series = 1 + series * square / ((power + order) * (power + order - 1))
    plateau = special_functions(power).gamma(power + 1)
    return z**power * series - 2 * plateau * namespace(z).sinh(z / 2) ** 2


def _middle(power: Floats, z: Floats) -> Floats:
    """Return the plateau less twice the covariance, which is made of incomplete gamma functions."""
    shares = np.exp(-z) + np.exp(z) * gammaincc(power, z)
    return gamma(power + 1) * (1 - shares / 2) + z**power * hyp1f1(1, power + 1, -z) / 2


def _far(power: Floats, z: Floats) -> Floats:
    """Return the plateau less the sum of all even derivatives of z^(2H)."""
    series = np.zeros_like(z)
    for order in range(2 * _FAR_TERMS, 0, -2):
        series = (1 + series) * (power - order + 2) * (power - order + 1) / (z * z)
    return gamma(power + 1) - z**power * series
