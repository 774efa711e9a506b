"""The covariance of unit fBm's increments: by lag, as a mixture of exponentials, and over any spans."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from fbm_jax.arrays import Array, Floats, namespace

_PAIRS_AT_ONCE = 2**14  # keeps the temporaries in the processor's cache
_MOST_ROWS = 48  # short blocks skip most of the triangle that is not needed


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
        step: Its step. The fastest log rates are that far apart.
        log_rates: Its nodes.
        log_weights: The part of each node's log weight that does not depend on H.
        distinct: How many exponentials are told apart. The last stands for all faster ones too.
    """

    step: float
    log_rates: Floats
    log_weights: Floats
    distinct: int


def exponential_weights(rule: RateRule, hurst: Floats) -> Floats:
    """Return the weight of each distinct exponential in γ past lag 0, on a new last axis."""
    # c(H) = H(2H − 1) / Γ(2 − 2H). It changes sign at H = ½, so it stays out of square roots.
    level = hurst * (2 * hurst - 1) * (2 - 2 * hurst) / gamma(3 - 2 * hurst)
    weights = level[..., None] * np.exp(rule.log_weights - 2 * hurst[..., None] * rule.log_rates)
    last = rule.distinct - 1
    geometric_tail = weights[..., -1] / -np.expm1(-2 * rule.step * hurst)
    fastest = weights[..., last:-1].sum(axis=-1) + geometric_tail
    return np.concatenate([weights[..., :last], fastest[..., None]], axis=-1)


def matrices(spans: Floats, hursts: Floats) -> Iterator[Floats]:
    """Yield for each H a matrix whose lower triangle is the covariance of the increments over the spans.

    For spans of lengths a and b that lie d apart, with D = d + a + b and p = 2H, twice the
    covariance is D^p − (d + a)^p − (d + b)^p + d^p. That cancels when the spans are far
    apart. It equals D^p (AB + (1 + A)(1 + B)C), where 1 + A = (1 − a/D)^p,
    1 + B = (1 − b/D)^p and 1 + C = (1 − ab / ((d + a)(d + b)))^p, and this does not.
    """
    starts, ends = spans
    shared_logs = list(_log_blocks(spans)) if len(hursts) > 1 else None  # they outweigh the matrix
    for hurst in hursts:
        upper = np.zeros((len(starts), len(starts)))
        for rows, logs in shared_logs or _log_blocks(spans):
            outer, early, late, joint = 2 * hurst * logs
            early, late = np.expm1(early), np.expm1(late)
            second_difference = early * late + (1 + early) * (1 + late) * np.expm1(joint)
            upper[rows, rows.start :] = np.exp(outer) * second_difference / 2
        np.fill_diagonal(upper, (ends - starts) ** (2 * hurst))
        yield upper.T


def _log_blocks(spans: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield some spans, and the logs of D and of the bases of A, B and C for them with all later ones."""
    starts, ends = spans
    lengths, height = ends - starts, max(1, min(_PAIRS_AT_ONCE // len(starts), _MOST_ROWS))
    for first in range(0, len(starts), height):
        rows = slice(first, first + height)
        a, b = lengths[rows, None], lengths[first:]
        d = np.maximum(starts[first:] - ends[rows, None], 0)
        with np.errstate(divide="ignore"):  # neighbours have d = 0, and then C = −1
            joint = -np.log1p(a * b / (d * (d + a + b)))
        yield rows, np.stack([np.log(d + a + b), -np.log1p(a / (d + b)), -np.log1p(b / (d + a)), joint])
