"""Motion blur: each value is the path's mean over a share f of a step.

Values that lie k steps apart then have the mean squared displacement E D(|k + U|) − E D(|U|), where U is
the difference of two uniform times within the exposure. That changes only the weights of the process's
exponentials. All of this is for whole k, at which no two exposures overlap.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import EitherArray, Floats, namespace
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel, Process
from fbm_jax.kernels.parameters import Point, ShapeParameter
from fbm_jax.kernels.rates import RateRule, exponential_sums, rate_rule
from fbm_jax.kernels.spans import Spans
from fbm_jax.kernels.tracing import like, product

# Faster decay rates than the first have huge weights that cancel. Those down to the second stand in for them.
_STAND_INS = (10.0, 1.5)
_SLOWEST_WAVE = 100.0  # the spectrum's rule resolves rates this many times below the lowest frequency
# Blur changes a lag k by about 1 / 12k² of its value, which float32 cannot hold past this lag. A longer
# rule's weights would overflow it.
_LONGEST_IN_FLOAT32 = 2.0**11
_TYPICAL_SHARE = math.exp(-1.5)  # the geometric mean of |U| / f
# A tanh-sinh rule over |U| / f, whose density is 2 (1 − u). It integrates any power of u to rounding.
_NODES = np.arange(-26, 27) / 8
_SHARES = expit(np.pi * np.sinh(_NODES))
_SHARE_WEIGHTS = np.pi / 4 * np.cosh(_NODES) * _SHARES * _SHARES[::-1] ** 2


@dataclass(frozen=True)
class Blurred(Kernel):
    """A `process`, averaged over the share `exposure` of each step."""

    process: Process
    exposure: float
    on_grid = True

    @lazy
    def parameters(self) -> tuple[ShapeParameter, ...]:
        """The shape parameters of the process. Blur adds none."""
        return self.process.parameters

    def displacement(self, lags: Floats, point: Point) -> Floats:
        """See `Kernel.displacement`."""
        return self.process.displacement(lags, point) + self._displacement_change(lags, point)

    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """See `Kernel.span_covariance`."""
        change = spans.covariance(self._displacement_change(spans.distances, points))
        return self.process.span_covariance(spans, points) + change

    def autocovariance(self, count: int, point: Point) -> Floats:
        """See `Kernel.autocovariance`."""
        rule = self._rule_up_to(count, point)
        changes = self._weight_changes(rule, point)
        drops = -np.expm1(-rule.rates)
        at_zero = -2 * product(changes, drops)[..., None]
        later = exponential_sums(changes * like(changes, drops**2), rule.rates, count - 1)
        change = namespace(changes).concatenate([at_zero, later], axis=-1)
        return self.process.autocovariance(count, point) + change

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """See `Kernel.spectrum`."""
        rule = self._rule_up_to(_SLOWEST_WAVE / omega.min(), point)
        drops = -np.expm1(-rule.rates[:, None])
        sines = 4 * np.sin(omega / 2) ** 2
        spectra = drops * (2 - drops) / (drops**2 + (1 - drops) * sines)  # of each e^(−λ|k|)
        return self.process.spectrum(omega, point) - sines * (self._weight_changes(rule, point) @ spectra)

    def exponential_weights(self, rule: RateRule, point: Point) -> Floats:
        """See `Kernel.exponential_weights`. The rule must resolve one step."""
        return self.process.exponential_weights(rule, point) + self._weight_changes(rule, point)

    def spectrum_share(self, point: Point) -> EitherArray:
        """See `Kernel.spectrum_share`."""
        # fBm's displacement within an exposure stands in, since a reverting one may exceed a whole step's.
        within = (_TYPICAL_SHARE * self.exposure) ** (2 * point.hurst)
        return (1 - within) * (1 - self.exposure / 2) * self.process.spectrum_share(point)

    def _displacement_change(self, lags: Floats, point: Point) -> Floats:
        rule = self._rule_up_to(lags.max(), point)
        return 2 * product(self._weight_changes(rule, point), np.expm1(-rule.rates[:, None] * lags))

    def _weight_changes(self, rule: RateRule, point: Point) -> Floats:
        """Return what blur adds to the weight of each distinct rate."""
        transfer = _transfer(rule.log_rates.tobytes(), rule.distinct, self.exposure)
        changes = product(self.process.rate_weights(rule, point), transfer)[..., :-1]
        # The last exponential dies at once, and takes what the others leave of E D(|U|).
        within = product(self.process.displacement(self.exposure * _SHARES, point), _SHARE_WEIGHTS)
        slowest = self.process.slow_weight(rule, point) * self.exposure**2 / 12
        last = within / 2 - slowest - changes.sum(axis=-1)
        return namespace(changes).concatenate([changes, last[..., None]], axis=-1)

    def _rule_up_to(self, longest: float, point: Point) -> RateRule:
        """Return a rule for distances from one step to `longest`. Similar lengths share one."""
        if point.hurst.dtype == np.float32:
            longest = min(longest, _LONGEST_IN_FLOAT32)
        return rate_rule(
            2.0 ** math.ceil(math.log2(max(longest, 1))), 1.0, fine=self.process.needs_fine_rates
        )


@lru_cache(maxsize=64)
def _transfer(log_rates: bytes, distinct: int, exposure: float) -> Floats:
    """Return the matrix that takes the weights of all rates to the changes of the distinct ones.

    Blur multiplies the weight of a rate λ by (sinh(λf/2) / (λf/2))². A fast rate's e^(−λk) is instead spread
    over a few slower ones, by interpolation in z = e^(−λ), which is exact to about the product of their z.
    """
    rates = np.exp(np.frombuffer(log_rates))
    slow = int(rates.searchsorted(_STAND_INS[0]))
    matrix = np.zeros((len(rates), distinct))
    half = rates[:slow] * exposure / 2
    square = half**2
    series = square / 6 * (1 + square / 20 * (1 + square / 42 * (1 + square / 72)))
    rise = np.where(half < 0.1, series, np.sinh(half) / np.maximum(half, 0.1) - 1)
    np.fill_diagonal(matrix[:slow], rise * (2 + rise))
    np.fill_diagonal(matrix[slow : distinct - 1, slow:], -1)

    fast = rates[slow:]
    at_one_step = (np.expm1(-fast * exposure) / (fast * exposure)) ** 2 * np.exp(-fast * (1 - exposure))
    z = np.exp(-rates)
    nodes = np.arange(rates.searchsorted(_STAND_INS[1]), slow)
    for node in nodes:
        others = z[nodes[nodes != node]]
        lagrange = np.prod((z[slow:, None] - others) / (z[node] - others), axis=1)
        matrix[slow:, node] = at_one_step * lagrange / z[node]
    return matrix
