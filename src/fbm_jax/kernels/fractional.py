"""The covariance of unit fBm's increments: by lag, and as a mixture of exponentials."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from fbm_jax.arrays import Array, Floats, Ints, namespace

_RATE_STEP = 0.3  # of the trapezoid rule over log decay rates; gives Q to about 1e-12
_ROUGH_RATE_STEP = 0.6  # gives Q to about 1e-6, with half the rates
_FIRST_RATE = -3.3  # slower rates decay by less than 1e-13 over a whole series
_FASTEST_RATE = 30.0  # an exponential this fast has died after one step
_TAIL_RATES = 120  # past these the weights are a geometric series to rounding
_SLOW_RATES = 130  # these reach far enough for any H below 1


def autocovariance(count: int, hurst: Array) -> Array:
    """Return γ(0), …, γ(count − 1) of unit fGn on a new last axis.

    The textbook second difference of k^(2H) cancels at long lags. Writing (1 ± 1/k)^(2H) as
    exp(s ± t) leaves two terms that are both of the size of the result.
    """
    xp = namespace(hurst)
    hurst = hurst[..., None]
    lag = xp.arange(2, max(count, 2)).astype(hurst.dtype)
    s = hurst * xp.log1p(-1 / lag**2)
    t = 2 * hurst * xp.arctanh(1 / lag)
    far = lag ** (2 * hurst) * (xp.expm1(s) * xp.cosh(t) + 2 * xp.sinh(t / 2) ** 2)
    return xp.concatenate([xp.ones_like(hurst), 2 ** (2 * hurst - 1) - 1, far], axis=-1)[..., :count]


class RateRule(NamedTuple):
    """A trapezoid rule over the log of an exponential's decay rate.

    Attributes:
        longest: The longest distance that it serves.
        step: Its step. The fastest log rates are that far apart.
        log_rates: Its nodes.
        log_widths: The logarithms of their widths.
        distinct: How many exponentials are told apart. The last stands for all faster ones too.
    """

    longest: float
    step: float
    log_rates: Floats
    log_widths: Floats
    distinct: int


def rate_rule(longest: float, finest: float, rough: bool = False) -> RateRule:
    """Return the rule for distances between these two."""
    step = _ROUGH_RATE_STEP if rough else _RATE_STEP
    distinct = int((math.log(_FASTEST_RATE * longest / finest) - _FIRST_RATE) / step) + 2
    log_rates, widths = _nodes(np.arange(distinct + _TAIL_RATES), step, longest)
    return RateRule(
        longest=longest, step=step, log_rates=log_rates, log_widths=np.log(widths), distinct=distinct
    )


def _nodes(numbers: Ints, step: float, longest: float) -> tuple[Floats, Floats]:
    """Return log rates and their widths. The rule is double-exponential, and dense where λ × longest ≈ 1."""
    t = _FIRST_RATE + step * numbers
    return t - np.exp(-t) - math.log(longest), step * (1 + np.exp(-t))


def rate_weights(rule: RateRule, hurst: Floats) -> Floats:
    """Return the weight of each of the rule's rates, on a new last axis."""
    return _level(hurst)[..., None] * np.exp(rule.log_widths - 2 * hurst[..., None] * rule.log_rates)


def exponential_weights(rule: RateRule, hurst: Floats) -> Floats:
    """Return those of the distinct rates. Past lag 0, γ(k) sums them times (1 − e^(−λ))² e^(−λ(k − 1))."""
    weights, last = rate_weights(rule, hurst), rule.distinct - 1
    geometric_tail = weights[..., -1] / -np.expm1(-2 * rule.step * hurst)
    fastest = weights[..., last:-1].sum(axis=-1) + geometric_tail
    return np.concatenate([weights[..., :last], fastest[..., None]], axis=-1)


def constant_weight(rule: RateRule, hurst: Floats) -> Floats:
    """Return the joint weight of all rates below the rule's. Two spans get it times both their lengths."""
    log_rates, widths = _nodes(np.arange(-_SLOW_RATES, 0), rule.step, rule.longest)
    return _level(hurst) * (np.exp((2 - 2 * hurst[..., None]) * log_rates) @ widths)


def _level(hurst: Floats) -> Floats:
    """Return c(H) = H(2H − 1) / Γ(2 − 2H). It changes sign at H = ½, so it stays out of square roots."""
    return hurst * (2 * hurst - 1) * (2 - 2 * hurst) / gamma(3 - 2 * hurst)
