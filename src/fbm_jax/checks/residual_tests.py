"""Tests of the residuals that tell apart the causes of a misfit, beyond the three of `Diagnostics`.

Each has a far lower rate of false alarms than the three, or is asked only once they have rejected.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from fbm_jax.arrays import Floats
from fbm_jax.inference.diagnostics import portmanteau_lags

_SPELL_LAGS = 10
_FEWEST_FOR_ONE_LAG = 200  # in fewer, the fitted mean biases the first correlation
_OMEGA = np.pi * (np.arange(1024) + 0.5) / 1024


def spell_pvalue(errors: Floats) -> float:
    """Test whether large errors come in spells. It uses the ranks of their sizes, so any tails will do."""
    n = len(errors)
    ranks = np.empty(n)
    # A fixed shuffle breaks ties, which would otherwise be ranked by time.
    shuffle = np.random.default_rng(0).permutation(n)
    ranks[shuffle[abs(errors[shuffle]).argsort(kind="stable")]] = np.arange(n) - (n - 1) / 2
    lags = np.arange(1, min(_SPELL_LAGS, n // 5) + 1)
    correlations = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    return float(chdtrc(len(lags), n * (n + 2) * (correlations**2 / (n - lags)).sum()))


def first_lag_pvalue(errors: Floats, hurst_score: Callable[[Floats], Floats]) -> float:
    """Test for one autoregressive term, in the errors of a model in which only H was fitted.

    A fitted H mimics most of such a term, so a sum over many lags overlooks it. What is left is the errors'
    first correlation, whose variance shrinks by the share of that lag in the information on H.
    `hurst_score` gives the derivative of the log spectrum in H at some frequencies.
    """
    if len(errors) < _FEWEST_FOR_ONE_LAG:
        return 1.0
    score = hurst_score(_OMEGA)
    share = 2 * np.mean(score * np.cos(_OMEGA)) ** 2 / score.var()
    z = errors - errors.mean()
    products = z[1:] * z[:-1]
    return float(chdtrc(1, products.sum() ** 2 / max((1 - share) * products @ products, 1e-300)))


def robust_correlation_pvalue(errors: Floats, fitted: int) -> float:
    """Test for correlation as Ljung and Box do, but with each lag's own variance in place of the model's."""
    z = errors - errors.mean()
    squares = z * z
    lags = range(1, portmanteau_lags(len(z), fitted) + 1)
    statistic = sum((z[k:] @ z[:-k]) ** 2 / max(squares[k:] @ squares[:-k], 1e-300) for k in lags)
    return float(chdtrc(len(lags) - fitted, statistic))
