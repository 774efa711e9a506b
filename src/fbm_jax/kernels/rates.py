"""The fixed decay rates on which every kernel's memory is written as a sum of exponentials.

Spans of lengths a and b that lie d apart have the covariance Σ w (1 − e^(−λa)) e^(−λd) (1 − e^(−λb)).
The rates λ are the nodes of a trapezoid rule in log λ. A kernel gives only their weights w.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Floats, Ints
from fbm_jax.kernels.tracing import like, product

_STEP = 0.3  # gives Q to about 1e-12
_ROUGH_STEP = 0.6  # gives Q to about 1e-6, with half the rates
_FIRST_NODE = -3.3  # slower rates decay by less than 1e-13 over a whole series
_FASTEST_RATE = 30.0  # an exponential this fast has died after one step
_TAIL_RATES = 120  # past these, a power law's weights are a geometric series to rounding
_SLOW_RATES = 130  # these reach far enough for any H below 1
_DEAD = 40.0  # an exponent past which a decay counts as 0, since subnormal numbers are slow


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
def rate_rule(longest: float, finest: float, rough: bool = False) -> RateRule:
    """Return the rule for distances between these two."""
    step = _ROUGH_STEP if rough else _STEP
    distinct = int((math.log(_FASTEST_RATE * longest / finest) - _FIRST_NODE) / step) + 2
    nodes = _nodes(np.arange(distinct + _TAIL_RATES), step, longest)
    slow_nodes = _nodes(np.arange(-_SLOW_RATES, 0), step, longest)
    return RateRule(step, *nodes, distinct, *slow_nodes)


def _nodes(numbers: Ints, step: float, longest: float) -> tuple[Floats, Floats]:
    """Return log rates and their widths. The rule is double-exponential, and dense where λ × longest ≈ 1."""
    t = _FIRST_NODE + step * numbers
    return t - np.exp(-t) - math.log(longest), step * (1 + np.exp(-t))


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
