"""What pooling calls for: the right likelihood, and a test of what the series are said to share."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.likelihood.problem import Problem
from fbm_jax.population.sharing import PoolTests, own_hurst_sums, pool_sums, pool_tests
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

_FEW_SERIES = 3  # the coordinates of one track, whose bias is that of a single series
# The level of the tests, and the scatter of log σ that goes unremarked. The coordinates of real tracks get
# leeway: heavy tails alone give them a scatter of 0.1 to 0.2.
_STRICT, _LENIENT = (5e-3, 0.05), (1e-5, 0.25)
_TESTED = 24  # pools; each needs the solvers at points of its own


def needs_reml(study: Study) -> bool:
    """Return whether the drifts of a pool's series bias maximum likelihood by over a standard error."""
    setup = study.setup
    if setup.pools.shape[1] <= _FEW_SERIES or not setup.design.drift:  # which needs no reading
        return False
    return drifts_bias(setup, study.read().counts[setup.pools])


def drifts_bias(setup: Setup, counts: Ints) -> bool:
    """Return whether the drifts bias pools whose series have these numbers of increments, a row for each."""
    n, members = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    # H falls by about 3 members / n, and its error is 0.7 / √n. σ falls by members / 2n, beside 1 / √2n.
    tolerated = 0.7 / 3 if "hurst" in setup.estimated else np.sqrt(2)
    return setup.design.drift and bool(((members > _FEW_SERIES) & (members > tolerated * np.sqrt(n))).any())


def check_pools(study: Study) -> PoolTests:
    """Test some pools from all over the batch."""
    setup, some = study.setup, study.spread_pools(_TESTED)
    counts, tested = study.read_report.counts[setup.pools], study.of(some)

    def gathered(sums_of: Callable[[Problem, Ints], Floats], *shape: int) -> Floats:
        sums = np.zeros((len(counts), *shape))
        if len(some):
            tested.map(
                lambda chunk: [sums_of(chunk.problem, counts[chunk.pools])], [sums], "Testing the pools"
            )
        return sums

    like_tracks = len(counts) > 1 and counts.shape[1] <= _FEW_SERIES
    contrasts = np.maximum(counts[some] - setup.design.terms.count, 0).sum()
    level, harmless = _LENIENT if like_tracks else _STRICT
    sums = gathered(pool_sums, 2, 3)
    return pool_tests(sums, lambda: gathered(own_hurst_sums, 4), contrasts, level, harmless)
