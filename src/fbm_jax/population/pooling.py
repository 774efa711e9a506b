"""What pooling calls for: the right likelihood, and a test of what the series are said to share."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.population.sharing import DOUBT, PoolTests, own_hurst_sums, pool_sums
from fbm_jax.runtime.chunk import Chunk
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
    n = counts.sum(axis=1)
    members = np.count_nonzero(counts, axis=1)
    # H falls by about 3 members / n, and its error is 0.7 / √n. σ falls by members / 2n, beside 1 / √2n.
    tolerated = 0.7 / 3 if "hurst" in setup.estimated else np.sqrt(2)
    return setup.design.drift and bool(((members > _FEW_SERIES) & (members > tolerated * np.sqrt(n))).any())


def check_pools(study: Study) -> PoolTests:
    """Test some pools from all over the batch together."""
    some = study.spread_pools(_TESTED)
    tested = study.of(some)
    counts = study.read_report.counts[study.setup.pools]
    contrasts = np.maximum(counts[some] - study.setup.design.terms.count, 0).sum()
    like_tracks = len(counts) > 1 and counts.shape[1] <= _FEW_SERIES
    level, harmless = _LENIENT if like_tracks else _STRICT

    def total(sums_of: Callable[[Problem, int, Point, Ints], Floats], *shape: int) -> Floats:
        def work(chunk: Chunk) -> list[Floats]:
            problem = chunk.problem
            peaks = best(problem, restricted=True).point
            found = np.zeros((len(chunk.pools), *shape))
            for row in np.flatnonzero(problem.members > 1).tolist():
                own = counts[chunk.pools[row], problem.present[row]] - problem.terms.count
                found[row] = sums_of(problem, row, peaks.take(row), own)
            return [found]

        sums = np.zeros((len(counts), *shape))
        if len(some):
            tested.map(work, [sums], "Testing the pools")
        return sums.sum(axis=0)

    def scatter(of_sigma: Floats) -> float:
        statistic, mean, _ = of_sigma
        return float(np.sqrt(max(statistic - mean, 0) / (2 * max(contrasts, 1))))

    of_sigma, of_hurst = total(pool_sums, 2, 3)
    sigma, hurst = _scaled_test(*of_sigma), _scaled_test(*of_hurst)
    # In short series the likelihood favours own H by chance. So H's own test must fail first.
    if hurst.pvalue < level and sigma.pvalue < DOUBT:
        support, given_own = np.split(total(own_hurst_sums, 4), [1])
        if support > 0:
            return PoolTests(_scaled_test(*given_own), hurst, scatter(given_own), "hurst")
    if sigma.pvalue < level and scatter(of_sigma) > harmless:
        return PoolTests(sigma, hurst, scatter(of_sigma), "sigma")
    return PoolTests(sigma, hurst, scatter(of_sigma), "hurst" if hurst.pvalue < level else None)


def _scaled_test(statistic: float, mean: float, variance: float) -> TestResult:
    """Scale a statistic to the χ² law that has its two moments."""
    scale = 2 * mean / variance if variance else np.nan
    return TestResult(np.float64(scale * statistic), chdtrc(scale * mean, max(scale * statistic, 0)))
