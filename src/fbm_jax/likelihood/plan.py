"""Everything in the spectral likelihood that depends on the length alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fbm_jax.arrays import Array
from fbm_jax.likelihood.bands import bands, gather

RATE_STEP = 0.3  # of the trapezoid rule over log decay rates; gives Q to about 1e-12
_FIRST_RATE = -3.3  # slower rates add less than 1e-13
_FASTEST_RATE = 30.0  # an exponential this fast has died after one step
_RANK_TOLERANCE = 1e-12  # about half of the exponentials are combinations of the rest to this
_TAIL_RATES = 120  # past these the weights are a geometric series to rounding


class Plan(NamedTuple):
    """Frequency nodes and decay rates for series of `n` increments.

    Attributes:
        n: The number of increments.
        omega: The frequency of each node.
        count: How many Fourier frequencies each node stands for.
        columns: The DFTs of the decaying exponentials, of shape (even and odd, nodes, rates).
        column_means: The even columns at frequency zero, which tie them to the sample mean.
        log_rates: The log decay rates, followed by those that the last column stands for.
        log_weights: The part of each rate's log weight that does not depend on H.
        mixing: If only some columns were kept, what rebuilds all from them: (2, kept, rates).
    """

    n: Array
    omega: Array
    count: Array
    columns: Array
    column_means: Array
    log_rates: Array
    log_weights: Array
    mixing: Array | None = None


def _rate_count(n: int) -> int:
    return int((math.log(_FASTEST_RATE * n) - _FIRST_RATE) / RATE_STEP) + 2


def _build(n: int, rates: int, padding: int) -> Plan:
    indices = np.concatenate([band.nodes for band in bands(n)] + [np.ones(padding)])
    omega = 2 * np.pi * indices / n
    count = np.concatenate([gather(np.ones(n // 2 + 1), n), np.zeros(padding)])

    t = _FIRST_RATE + RATE_STEP * np.arange(rates + _TAIL_RATES)
    log_rates = t - np.exp(-t) - math.log(n)  # a double-exponential rule, dense where rate × n ≈ 1
    rate = np.exp(log_rates)
    drop = -np.expm1(-rate)
    log_weights = np.log(RATE_STEP / 2 * (1 + np.exp(-t)) * drop**2 * -np.expm1(-rate * n))

    drop = drop[:rates]
    sine, cosine = np.sin(omega / 2)[:, None], np.cos(omega / 2)[:, None]
    resonance = 2 / math.sqrt(n) / (drop**2 + 4 * (1 - drop) * sine**2)
    columns = np.stack([resonance * drop * cosine, resonance * (2 - drop) * sine])
    return Plan(np.float64(n), omega, count, columns, 2 / (drop * n), log_rates, log_weights)


@lru_cache(maxsize=256)
def plan_for(n: int) -> Plan:
    """Return the smallest plan for n ≥ 2 increments: a pivoted QR picks the columns that span the rest."""
    plan = _build(n, _rate_count(n), 0)
    weighted = plan.columns * np.sqrt(abs(plan.count))[:, None]
    norms = np.sqrt((weighted**2).sum(axis=1, keepdims=True))
    factors = [lapack.dgeqp3(half)[:2] for half in weighted / norms]
    ranks = [int((abs(triangle.diagonal()) > _RANK_TOLERANCE).sum()) for triangle, _ in factors]
    columns, mixing = np.zeros((2, len(plan.omega), max(ranks))), np.zeros((2, max(ranks), norms.shape[2]))
    for half, ((packed, order), rank) in enumerate(zip(factors, ranks, strict=True)):
        order, triangle = order - 1, np.triu(packed[:rank])
        columns[half, :, :rank] = (plan.columns[half] / norms[half])[:, order[:rank]]
        mixing[half][:rank, order] = lapack.dtrtrs(triangle[:, :rank], triangle)[0]
    return plan._replace(columns=columns, mixing=mixing * norms)


@lru_cache(maxsize=32)
def padded_plan_for(n: int) -> Plan:
    """Return a plan whose shapes are shared by all lengths up to 2⁷, 2¹¹, 2¹⁵ and so on.

    Compiled code takes the plan as an argument, so a new length rarely compiles it again. All
    columns are kept, which is what makes elimination safe without pivoting, in float32 too.
    """
    ceiling = 2**7
    while ceiling < n:
        ceiling *= 16
    size, used = (sum(len(band.nodes) for band in bands(length)) for length in (ceiling, n))
    return _build(n, _rate_count(ceiling), size - used)
