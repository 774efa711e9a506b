"""What motion blur changes, when each value is the path's mean over a share f of a step.

Values that lie k steps apart then have the mean squared displacement k^(2H) + d(k) − d(0), where

    d(k) = E|k + U|^(2H) − k^(2H)

and U is the difference of two uniform times within the exposure. So blur adds to every covariance half a
second difference of d. All of this is for whole k, at which no two exposures overlap.
"""

from functools import lru_cache

import numpy as np

from fbm_jax.arrays import Array, Floats
from fbm_jax.kernels import fractional

_TERMS = 20  # of d's series in (f / k)², which reach rounding from k = 2f on
# Faster decay rates than the first have huge weights that cancel. Those down to the second stand in for them.
_STAND_INS = (10.0, 1.5)
_SLOWEST_WAVE = 100.0  # the spectrum's rule resolves rates this many times below the lowest frequency


def excess(lags: Floats | float, hurst: Floats, exposure: float) -> Floats:
    """Return d at lags that are 0 or at least the exposure. They broadcast with `hurst`."""
    power, lags = 2 * hurst, np.asarray(lags, dtype=float)
    reach = np.maximum(lags, exposure)
    x, scale = exposure / reach, (power + 1) * (power + 2)
    terms = [power * (power - 1) / 12]
    for order in range(4, 2 * _TERMS + 2, 2):
        terms.append(terms[-1] * (power + 2 - order) * (power + 1 - order) / ((order + 1) * (order + 2)))
    relative, square = np.zeros(np.broadcast_shapes(x.shape, power.shape)), x * x
    for term in reversed(terms):
        relative += term
        relative *= square
    if (near := x > 0.5).any():  # the closed form cancels further out
        close = np.where(near, x, 1.0)
        closed = ((1 + close) ** (power + 2) + (1 - close) ** (power + 2) - 2) / (close**2 * scale) - 1
        relative = np.where(near, closed, relative)
    return np.where(lags > 0, relative * reach**power, _at_zero(hurst, exposure))


def _at_zero(hurst: Array, exposure: float) -> Array:
    """Return d(0)."""
    return exposure ** (2 * hurst) / ((2 * hurst + 1) * (hurst + 1))


def variance_change(steps: Floats | float, hurst: Floats, exposure: float) -> Floats:
    """Return what blur adds to the mean squared displacement over at least one step."""
    return excess(steps, hurst, exposure) - _at_zero(hurst, exposure)


def least_share(hurst: Array, exposure: float) -> Array:
    """Return roughly the share of the spectrum that blur leaves at the Nyquist frequency."""
    return (1 - _at_zero(hurst, exposure)) * (1 - exposure / 2)


def autocovariance_change(count: int, hurst: Floats, exposure: float) -> Floats:
    """Return what blur adds to γ(0), …, γ(count − 1), on a new last axis."""
    values = excess(np.arange(count + 1.0), hurst[..., None], exposure)
    return np.diff(values, 2, prepend=values[..., 1:2]) / 2


def weight_changes(rule: fractional.RateRule, hurst: Floats, exposure: float) -> Floats:
    """Return what blur adds to `fractional.exponential_weights`. The rule must resolve one step."""
    weights = fractional.rate_weights(rule, hurst)
    changes = weights @ _transfer(rule.log_rates.tobytes(), rule.distinct, exposure)
    # The last exponential dies at once, and takes what the others leave of d(0).
    slowest = fractional.constant_weight(rule, hurst) * exposure**2 / 12
    changes[..., -1] = _at_zero(hurst, exposure) / 2 - slowest - changes.sum(axis=-1)
    return changes


@lru_cache(maxsize=64)
def _transfer(log_rates: bytes, distinct: int, exposure: float) -> Floats:
    """Return the matrix that takes the weights of all rates to the changes of the distinct ones.

    Blur multiplies the weight of a rate λ by (sinh(λf/2) / (λf/2))². A fast rate's e^(−λk) is instead spread
    over a few slower ones, by interpolation in z = e^(−λ), which is exact to about the product of their z.
    """
    rates = np.exp(np.frombuffer(log_rates))
    slow = int(rates.searchsorted(_STAND_INS[0]))
    matrix, half = np.zeros((len(rates), distinct)), rates[:slow] * exposure / 2
    square = half**2
    series = square / 6 * (1 + square / 20 * (1 + square / 42 * (1 + square / 72)))
    rise = np.where(half < 0.1, series, np.sinh(half) / np.maximum(half, 0.1) - 1)
    np.fill_diagonal(matrix[:slow], rise * (2 + rise))
    np.fill_diagonal(matrix[slow : distinct - 1, slow:], -1)

    fast, z = rates[slow:], np.exp(-rates)
    at_one_step = (np.expm1(-fast * exposure) / (fast * exposure)) ** 2 * np.exp(-fast * (1 - exposure))
    nodes = np.arange(rates.searchsorted(_STAND_INS[1]), slow)
    for node in nodes:
        others = z[nodes[nodes != node]]
        lagrange = np.prod((z[slow:, None] - others) / (z[node] - others), axis=1)
        matrix[slow:, node] = at_one_step * lagrange / z[node]
    return matrix


def spectrum_change(omega: Floats, hurst: Floats, exposure: float) -> Floats:
    """Return what blur adds to the spectrum of unit steps, on a new last axis."""
    rule = fractional.rate_rule(_SLOWEST_WAVE / omega.min(), 1.0)
    drop, sines = -np.expm1(-np.exp(rule.log_rates[: rule.distinct, None])), 4 * np.sin(omega / 2) ** 2
    spectra = drop * (2 - drop) / (drop**2 + (1 - drop) * sines)  # of each e^(−λ|k|)
    return -sines * (weight_changes(rule, hurst, exposure) @ spectra)
