"""Tests that the series of a pool really share σ and H."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, digamma, expit, logit, polygamma

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.search import best
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.problem import Problem
from fbm_jax.population.own_hurst import own_hurst_ratios

_STENCIL = 0.02 * np.array([-1.0, 0.0, 1.0])  # in logit H
_SHORT = 4.0  # a series with so many contrasts has twice the variance in H's statistic that theory gives
DOUBT = 0.05  # a p-value below this is no failure yet, but calls for a second look


class PoolTests(NamedTuple):
    """Two tests of a pool. One that cannot be made is NaN.

    Attributes:
        sigma: Bartlett's test that the series share σ. Heavy tails can fail it too.
            If the series differ in H, which fails it as well, this is instead a likelihood-ratio test of
            equal σ that lets each series have its own H. In short series that test seldom rejects.
        hurst: A score test that they share H, which lets each keep its own σ.
        scatter: How much log σ varies between them beyond chance, as a standard deviation.
        failure: What they plainly do not share, if anything. That is what a fit warns of.
    """

    sigma: TestResult
    hurst: TestResult
    scatter: float
    failure: Literal["sigma", "hurst"] | None


def pool_sums(problem: Problem, counts: Ints) -> Floats:
    """Return what adds up over pools, given each series' number of increments.

    For each pool and test there are a statistic, and its mean and variance if the series share all.
    """
    peaks, sums = best(problem, restricted=True).point, np.zeros((len(counts), 2, 3))
    for row in np.flatnonzero(problem.members > 1).tolist():
        seen, point = problem.present[row], peaks.take(row)
        stencil = point.moved("hurst", expit(logit(point.hurst) + _STENCIL))
        gls = problem.pools.by_member(np.array([row]), stencil).take((0, slice(None), seen))
        contrasts = counts[row, seen] - problem.terms.count
        sums[row, 0] = _of_sigma(gls.quadratic[:, 1], contrasts)
        if "hurst" in problem.model.estimated:
            values = formulas.profile(gls, contrasts[:, None], restricted=True)
            sums[row, 1] = _of_hurst(values[contrasts > 1], contrasts[contrasts > 1])
    return sums


def _of_sigma(quadratic: Floats, contrasts: Ints) -> Floats:
    """Return the likelihood ratio with its exact moments, which are the series' less the whole pool's."""
    counts, squares = np.append(contrasts, contrasts.sum()), np.append(quadratic, quadratic.sum())
    terms = [
        counts * np.log(counts / squares),
        counts * (np.log(counts / 2) - digamma(counts / 2)),
        counts**2.0 * polygamma(1, counts / 2) - 2 * counts,
    ]
    return np.array([term[:-1].sum() - term[-1] for term in terms])


def _of_hurst(values: Floats, contrasts: Ints) -> Floats:
    """Return the squared scores, given each series' log-likelihood on the stencil with σ integrated out."""
    if len(values) < 2:
        return np.zeros(3)
    slopes = (values[:, 2] - values[:, 0]) / (2 * _STENCIL[2])
    information, shares = (
        -np.diff(values, 2).sum() / _STENCIL[2] ** 2,
        (contrasts - 1) / (contrasts - 1).sum(),
    )
    if information <= 0:
        return np.zeros(3)
    centred, kept = slopes - shares * slopes.sum(), shares * (1 - shares)
    squares = (kept**2 * (1 + _SHORT / contrasts)).sum() + (shares @ shares) ** 2 - (shares**4).sum()
    return np.array([centred @ centred, information * kept.sum(), 2 * information**2 * squares])


def own_hurst_sums(problem: Problem, counts: Ints) -> Floats:
    """Return what adds up over pools if each series may have its own H, given their numbers of increments.

    For each pool there is the support for own H over own σ, as twice a log-likelihood ratio. Then come the
    statistic of the test of σ, and its mean and variance.
    """
    peaks, sums = best(problem, restricted=True).point, np.zeros((len(counts), 4))
    for row in np.flatnonzero(problem.members > 1).tolist():
        contrasts = counts[row, problem.present[row]] - problem.terms.count
        sums[row, :2] = own_hurst_ratios(problem, row, peaks.take(row), contrasts)
        sums[row, 2:] = _of_sigma(np.ones(len(contrasts)), contrasts)[1:]
    return sums


def pool_tests(
    sums: Floats, with_own_hurst: Callable[[], Floats], contrasts: int, level: float, harmless: float
) -> PoolTests:
    """Test some pools together, given their `pool_sums` and a way to get their `own_hurst_sums`.

    A failure needs a p-value below `level`, and for σ a scatter above `harmless`.
    """
    of_sigma, of_hurst = sums.sum(axis=0)
    sigma, hurst, scatter = _test(*of_sigma), _test(*of_hurst), _scatter(of_sigma, contrasts)
    # In short series the likelihood favours own H by chance. So H's own test must fail first.
    if hurst.pvalue < level and sigma.pvalue < DOUBT:
        totals = with_own_hurst().sum(axis=0)
        support, of_sigma = totals[0], totals[1:]
        if support > 0:
            return PoolTests(_test(*of_sigma), hurst, _scatter(of_sigma, contrasts), "hurst")
    if sigma.pvalue < level and scatter > harmless:
        return PoolTests(sigma, hurst, scatter, "sigma")
    return PoolTests(sigma, hurst, scatter, "hurst" if hurst.pvalue < level else None)


def _test(statistic: float, mean: float, variance: float) -> TestResult:
    """Scale a statistic to the χ² law that has its two moments."""
    scale = 2 * mean / variance if variance else np.nan
    return TestResult(np.float64(scale * statistic), chdtrc(scale * mean, max(scale * statistic, 0)))


def _scatter(of_sigma: Floats, contrasts: int) -> float:
    statistic, mean, _ = of_sigma
    return float(np.sqrt(max(statistic - mean, 0) / (2 * max(contrasts, 1))))
