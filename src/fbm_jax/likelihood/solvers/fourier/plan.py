"""Everything in the spectral likelihood that depends on the length alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fbm_jax.arrays import Floats
from fbm_jax.kernels.rates import RateRule, rate_rule
from fbm_jax.likelihood.solvers.fourier.bands import frequencies, gather

_RANK_TOLERANCE = 1e-12  # about half of the exponentials are combinations of the rest to this


class Plan(NamedTuple):
    """Frequency nodes and decay rates for series of `n` increments.

    Attributes:
        n: The number of increments.
        omega: The frequency of each node.
        multiplicity: How many Fourier frequencies each node stands for.
        columns: The DFTs of the decaying exponentials, of shape (even and odd, nodes, kept).
        column_means: The even columns at frequency zero, which tie them to the sample mean.
        rule: The decay rates.
        wrapping: The factor that the circulant's wrapping puts on the weight of each.
        mixing: What rebuilds all the columns from those that were kept: (2, kept, rates).
    """

    n: int
    omega: Floats
    multiplicity: Floats
    columns: Floats
    column_means: Floats
    rule: RateRule
    wrapping: Floats
    mixing: Floats


@lru_cache(maxsize=256)
def plan_for(n: int, fine: bool = False) -> Plan:
    """Return the plan for n ≥ 2 increments. A `fine` one has more rates, and the same frequencies."""
    omega = frequencies(n)
    count = gather(np.ones(n // 2 + 1), n)

    rule = rate_rule(n, 1.0, fine=fine)
    rate = rule.rates
    drop = -np.expm1(-rate)
    sine, cosine = np.sin(omega / 2)[:, None], np.cos(omega / 2)[:, None]
    resonance = 2 / math.sqrt(n) / (drop**2 + 4 * (1 - drop) * sine**2)
    columns = np.stack([resonance * drop * cosine, resonance * (2 - drop) * sine])
    kept, mixing = _spanning_columns(columns, count)
    return Plan(
        n=n,
        omega=omega,
        multiplicity=count,
        columns=kept,
        column_means=2 / (drop * n),
        rule=rule,
        wrapping=drop**2 * -np.expm1(-rate * n),
        mixing=mixing,
    )


def _spanning_columns(columns: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Return the columns that span the rest, which a pivoted QR picks, and what rebuilds all from them."""
    weighted = columns * np.sqrt(abs(count))[:, None]
    norms = np.sqrt((weighted**2).sum(axis=1, keepdims=True))
    factors = [lapack.dgeqp3(half)[:2] for half in weighted / norms]
    ranks = [int((abs(triangle.diagonal()) > _RANK_TOLERANCE).sum()) for triangle, _ in factors]
    kept, mixing = np.zeros((2, len(count), max(ranks))), np.zeros((2, max(ranks), norms.shape[2]))
    for half, ((packed, order), rank) in enumerate(zip(factors, ranks, strict=True)):
        order = order - 1
        triangle = np.triu(packed[:rank])
        kept[half, :, :rank] = (columns[half] / norms[half])[:, order[:rank]]
        mixing[half][:rank, order] = lapack.dtrtrs(triangle[:, :rank], triangle)[0]
    return kept, mixing * norms
