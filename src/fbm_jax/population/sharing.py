"""The statistics that test whether the series of a pool really share σ and H."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import digamma, expit, logit, polygamma

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.kernels.parameters import Point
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


def pool_sums(problem: Problem, row: int, peak: Point, contrasts: Ints) -> Floats:
    """Return one pool's share of the tests of σ and of H, given its maximum and each series' contrasts.

    Each test has a row: its statistic, and that statistic's mean and variance if the series share all.
    """
    stencil = peak.moved("hurst", expit(logit(peak.hurst) + _STENCIL))
    gls = problem.pools.by_member(np.array([row]), stencil).take((0, slice(None), problem.present[row]))
    of_hurst: Floats = np.zeros(3)
    if "hurst" in problem.model.estimated:
        values = formulas.profile(gls, contrasts[:, None], restricted=True)
        of_hurst = _of_hurst(values[contrasts > 1], contrasts[contrasts > 1])
    return np.array([_of_sigma(gls.quadratic[:, 1], contrasts), of_hurst])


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
    information = -np.diff(values, 2).sum() / _STENCIL[2] ** 2
    shares = (contrasts - 1) / (contrasts - 1).sum()
    if information <= 0:
        return np.zeros(3)
    centred, kept = slopes - shares * slopes.sum(), shares * (1 - shares)
    squares = (kept**2 * (1 + _SHORT / contrasts)).sum() + (shares @ shares) ** 2 - (shares**4).sum()
    return np.array([centred @ centred, information * kept.sum(), 2 * information**2 * squares])


def own_hurst_sums(problem: Problem, row: int, peak: Point, contrasts: Ints) -> Floats:
    """Return one pool's share of the tests in which each series may have its own H.

    First comes the support for own H over own σ, as twice a log-likelihood ratio. Then come the statistic of
    the test of σ, and its mean and variance.
    """
    _, mean, variance = _of_sigma(np.ones(len(contrasts)), contrasts)
    return np.array([*own_hurst_ratios(problem, row, peak, contrasts), mean, variance])
