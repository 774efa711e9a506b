"""Tests of the residuals that tell apart the causes of a misfit, beyond the three of `Diagnostics`.

Each has a far lower rate of false alarms than the three, or is asked only once they have rejected. Each takes
the errors of several series, in rows.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from fbm_jax.arrays import Floats
from fbm_jax.inference.diagnostics import TestResult, portmanteau_lags
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import HURST_RANGE, Point

_SPELL_LAGS = 10
_TINY = 1e-30  # single precision holds it
FEWEST_FOR_ONE_LAG = 200  # in fewer, the fitted mean biases the first correlation
_OMEGA = np.pi * (np.arange(1024) + 0.5) / 1024
_HURSTS = np.linspace(*HURST_RANGE, 41)
_NUDGE = 1e-4


def spell_test(errors: Floats) -> TestResult:
    """Test whether large errors come in spells. Their sizes are squeezed below 1, so any tails will do."""
    n = errors.shape[1]
    sizes = abs(errors)
    sizes /= sizes + sizes.mean(axis=1, keepdims=True)
    sizes -= sizes.mean(axis=1, keepdims=True)
    lags = range(1, min(_SPELL_LAGS, n // 5) + 1)
    total = np.maximum(np.vecdot(sizes, sizes), _TINY)
    statistic = (
        n * (n + 2) * sum((np.vecdot(sizes[:, k:], sizes[:, :-k]) / total) ** 2 / (n - k) for k in lags)
    )
    return TestResult(statistic, chdtrc(len(lags), statistic))


def first_lag_test(errors: Floats, process: Kernel, hurst: Floats) -> TestResult:
    """Test for one autoregressive term, in the errors of a model in which only H was fitted.

    A fitted H mimics most of such a term, so a sum over many lags overlooks it. What is left is the errors'
    first correlation, whose variance shrinks by the share of that lag in the information on H.
    """
    share = np.interp(hurst, _HURSTS, _first_lag_shares(process))
    z = errors - errors.mean(axis=1, keepdims=True)
    products = z[:, 1:] * z[:, :-1]
    statistic = products.sum(axis=1) ** 2 / np.maximum((1 - share) * np.vecdot(products, products), _TINY)
    return TestResult(statistic, chdtrc(1, statistic))


@lru_cache(maxsize=8)
def _first_lag_shares(process: Kernel) -> Floats:
    """Return the share of the first lag in the information on H, at each of `_HURSTS`."""
    below, above = (process.spectrum(_OMEGA, Point(hurst=_HURSTS + nudge)) for nudge in (-_NUDGE, _NUDGE))
    score = np.log(above / below)
    return 2 * np.mean(score * np.cos(_OMEGA), axis=1) ** 2 / score.var(axis=1)


def robust_correlation_pvalue(errors: Floats, fitted: int) -> Floats:
    """Test for correlation as Ljung and Box do, but with each lag's own variance in place of the model's."""
    z = errors - errors.mean(axis=1, keepdims=True)
    squares = z * z
    lags = range(1, portmanteau_lags(z.shape[1], fitted) + 1)
    statistic = sum(
        np.vecdot(z[:, k:], z[:, :-k]) ** 2 / np.maximum(np.vecdot(squares[:, k:], squares[:, :-k]), _TINY)
        for k in lags
    )
    return chdtrc(len(lags) - fitted, statistic)
