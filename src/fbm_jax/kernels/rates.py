"""The fixed decay rates on which every kernel's memory is written as a sum of exponentials.

Spans of lengths a and b that lie d apart have the covariance Σ w (1 − e^(−λa)) e^(−λd) (1 − e^(−λb)).
The rates λ are the nodes of a trapezoid rule in log λ. A kernel gives only their weights w.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb, wrightomega

from fbm_jax.arrays import EitherArray, Floats, Ints
from fbm_jax.kernels.tracing import like, product

_STEP = 0.3  # gives Q to about 1e-12
_ROUGH_STEP = 0.6  # gives Q to about 1e-6, with half the rates
_FINE_STEP = 0.2  # gives a lone exponential, which lies between the rates, to about 1e-11
_FIRST_NODE = -3.3  # slower rates decay by less than 1e-13 over a whole series
_FASTEST_RATE = 30.0  # an exponential this fast has died after one step
_TAIL_RATES = 120  # past these, a power law's weights are a geometric series to rounding
_SLOW_RATES = 130  # these reach far enough for any H below 1
_DEAD = 40.0  # an exponent past which a decay counts as 0, since subnormal numbers are slow
_STENCIL = np.arange(-23, 25)  # the nodes about a lone rate
_FAST = 10.0  # relaxation times within the longest distance
_BARYCENTRIC = (-1.0) ** _STENCIL * comb(len(_STENCIL) - 1, np.arange(len(_STENCIL)))
_OFF_NODE = 1e-7  # a lone rate is kept this share of a step from a node, where two poles would cancel


class RateRule(NamedTuple):
    """A trapezoid rule over the log of an exponential's decay rate.

    Attributes:
        step: Its step. The fastest log rates are that far apart.
        log_rates: Its nodes.
        widths: Their widths.
        distinct: How many exponentials are told apart. The last stands for all faster ones too.
        slow_log_rates: The further nodes, whose exponentials do not decay within the longest distance.
        slow_widths: Their widths.
    """

    step: float
    log_rates: Floats
    widths: Floats
    distinct: int
    slow_log_rates: Floats
    slow_widths: Floats

    @property
    def rates(self) -> Floats:
        """The rates that are told apart."""
        return np.exp(self.log_rates[: self.distinct])


@lru_cache(maxsize=256)
def rate_rule(longest: float, finest: float, rough: bool = False, fine: bool = False) -> RateRule:
    """Return the rule for distances between these two. One that must be `fine` is never `rough`."""
    step = _FINE_STEP if fine else _ROUGH_STEP if rough else _STEP
    distinct = int((math.log(_FASTEST_RATE * longest / finest) - _FIRST_NODE) / step) + 2
    nodes = _nodes(np.arange(distinct + _TAIL_RATES), step, longest)
    slow_nodes = _nodes(np.arange(-_SLOW_RATES, 0), step, longest)
    return RateRule(step, *nodes, distinct, *slow_nodes)


def _nodes(numbers: Ints, step: float, longest: float) -> tuple[Floats, Floats]:
    """Return log rates and their widths. The rule is double-exponential, and dense where λ × longest ≈ 1."""
    t = _FIRST_NODE + step * numbers
    return t - np.exp(-t) - math.log(longest), step * (1 + np.exp(-t))


class LoneRate(NamedTuple):
    """Where rates κ lie among a rule's nodes. A last axis runs over those, with the slow ones first.

    Attributes:
        offset: The share of a step by which κ lies above a node.
        log_ratios: log(λ / κ) at each node, with all its digits near κ.
        shares: The weights that interpolate any smooth function of the rate at κ.
    """

    offset: Floats
    log_ratios: Floats
    shares: Floats


def lone_rate(rule: RateRule, rate: Floats) -> LoneRate:
    """Place some rates among a rule's nodes."""
    scaled = np.log(rate) + _FIRST_NODE - math.exp(-_FIRST_NODE) - rule.log_rates[0]  # log(κ × longest)
    place = (scaled + wrightomega(-scaled) - _FIRST_NODE) / rule.step
    below = np.floor(place)
    offset = np.clip(place - below, _OFF_NODE, 1 - _OFF_NODE)[..., None]
    numbers = np.arange(-_SLOW_RATES, len(rule.widths))
    apart = rule.step * (numbers - below[..., None] - offset)
    log_ratios = apart + np.exp(-_FIRST_NODE - rule.step * numbers) * np.expm1(apart)
    weights = _BARYCENTRIC / (offset - _STENCIL)
    shares = np.zeros(apart.shape)
    nodes = below.astype(int)[..., None] + _STENCIL + _SLOW_RATES
    np.put_along_axis(shares, nodes, weights / weights.sum(axis=-1, keepdims=True), axis=-1)
    # A fast rate leaves little at low frequencies, so its error must be small there too. Interpolating λ⁻²
    # times the function sees to that.
    power = 2 / (1 + _FAST * np.exp(-scaled))[..., None]
    log_ratios = log_ratios.clip(-_DEAD, _DEAD)
    return LoneRate(offset[..., 0], log_ratios, shares * np.exp(power * log_ratios))


def decays(distances: Floats, rates: Floats) -> Floats:
    """Return e^(−λd), with a row for each distance and a column for each rate."""
    exponents = distances[:, None] * rates
    return np.exp(-exponents, out=np.zeros_like(exponents), where=exponents < _DEAD)


def exponential_sums(weights: EitherArray, rates: Floats, count: int) -> EitherArray:
    """Return Σ w e^(−λk) for k = 0, …, count − 1, in place of the weights' last axis."""
    block = math.isqrt(count) + 1  # each e^(−λk) is a product of two from tables of this length
    within = np.arange(float(block))
    at_starts = weights[..., None, :] * like(weights, decays(block * within, rates))
    sums = product(at_starts, decays(within, rates).T)
    return sums.reshape(*weights.shape[:-1], block**2)[..., :count]
