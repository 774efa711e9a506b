"""What the tests of the residuals come to, for many series at once: correlation, or unequal errors."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.checks.residual_tests import (
    FEWEST_FOR_ONE_LAG,
    first_lag_test,
    robust_correlation_pvalue,
    spell_test,
)
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.kernels.kernel import Kernel

ALPHA = 0.05
_EACH = 0.02  # a little above the level at which one of the three main tests rejects for all
_MAIN = 0.04  # the level of the three together, which leaves room for the other checks
_SHORT = 100  # the χ² laws have too thin a tail in short series, so the level is halved at this length
_SPELLS_ALONE, _SPELLS = 1e-3, 1e-2  # the level of the test for spells, before and after the three reject
_FIRST_LAG = 4e-3


class Symptoms(NamedTuple):
    """What is wrong with each series' errors.

    Attributes:
        tests: The three main tests.
        first_lag: The test for one autoregressive term.
        spells: The test for spells of large errors.
        correlated: Whether correlation is left.
        only_first_lag: Whether that is known from `first_lag` alone.
        misled: Whether the main test of correlation rejects only because the errors are unequal.
        unequal: "variance" if that changes, else "tails" or "shape" if the errors are not normal, else "".
        only_spells: Whether the change in variance is known from `spells` alone.
    """

    tests: Diagnostics
    first_lag: TestResult
    spells: TestResult
    correlated: Bools
    only_first_lag: Bools
    misled: Bools
    unequal: np.ndarray
    only_spells: Bools

    @property
    def codes(self) -> np.ndarray:
        """The code of each series' gravest symptom, or an empty string."""
        return np.where(self.correlated, "correlation", self.unequal)


def symptoms_of(errors: Floats, fitted: int, process: Kernel, plain_hurst: Floats | None) -> Symptoms | None:
    """Test the errors in each row, or return None if they are too few.

    Args:
        errors: The standardised one-step errors.
        fitted: How many parameters were fitted to their correlations.
        process: The kernel of the process.
        plain_hurst: Each series' H, if that alone shapes the correlations of equal steps, and was fitted.
    """
    count, n = errors.shape
    tests = Diagnostics(*(TestResult(*test) for test in check(errors, fitted)))
    if np.isnan(tests.pvalue).all():
        return None
    rejected = tests.pvalue < _MAIN / (1 + _SHORT / n)
    in_sum, abnormal, in_blocks = (rejected & (test.pvalue < _EACH) for test in tests)
    spells = spell_test(errors)
    changing = in_blocks | (spells.pvalue < np.where(rejected, _SPELLS, _SPELLS_ALONE))

    unequal = np.where(changing, "variance", "")
    if (steady := abnormal & ~changing).any():
        squares = (errors[steady] - errors[steady].mean(axis=1, keepdims=True)) ** 2
        is_heavy = n * np.vecdot(squares, squares) > 3 * squares.sum(axis=1) ** 2
        unequal[steady] = np.where(is_heavy, "tails", "shape")

    misled = in_sum & (changing | abnormal)
    if misled.any():
        misled[misled] = robust_correlation_pvalue(errors[misled], fitted) >= ALPHA
    first_lag = TestResult(np.zeros(count), np.ones(count))
    if plain_hurst is not None and n >= FEWEST_FOR_ONE_LAG:
        first_lag = first_lag_test(errors, process, plain_hurst)
    in_sum &= ~misled
    only_first_lag = ~in_sum & (first_lag.pvalue < _FIRST_LAG)
    return Symptoms(
        tests=tests,
        first_lag=first_lag,
        spells=spells,
        correlated=in_sum | only_first_lag,
        only_first_lag=only_first_lag,
        misled=misled & ~only_first_lag,
        unequal=unequal,
        only_spells=changing & ~in_blocks,
    )
