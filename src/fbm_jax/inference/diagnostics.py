"""Tests of the model. If it holds, the one-step errors are independent standard normals."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc

from fbm_jax.arrays import Floats, Values

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ERRORS = 20  # the χ² laws of the statistics mean little below this
_MOST_LAGS = 20
_MOST_BLOCKS = 8


class TestResult(NamedTuple):
    """A test's statistic, and the chance of one as large if the hypothesis holds."""

    statistic: Values
    pvalue: Values


class Diagnostics(NamedTuple):
    """Three tests on the residuals. A series with fewer than 20 of them gets NaN.

    Attributes:
        correlation: Ljung and Box's test for correlation that the model left over.
        normality: Jarque and Bera's test of skewness and kurtosis.
        variance: Koenker's test that the variance is the same in up to eight consecutive blocks.
    """

    correlation: TestResult
    normality: TestResult
    variance: TestResult

    @property
    def pvalue(self) -> Values:
        """The p-value of the model as a whole: the smallest of the three, by Šidák's correction."""
        return 1 - (1 - np.min([test.pvalue for test in self], axis=0)) ** len(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each test, and in a batch for each series."""
        import pandas as pd

        tables = {
            name: pd.DataFrame({key: np.ravel(value) for key, value in test._asdict().items()})
            for name, test in self._asdict().items()
        }
        frame = pd.concat(tables, names=["test", "series"])
        return frame if np.ndim(self.pvalue) else frame.droplevel("series")

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=30)


def portmanteau_lags(n: int, fitted: int) -> int:
    """Return how many lags a test of correlation sums over."""
    return max(min(_MOST_LAGS, n // 5), fitted + 2)


def check(errors: Floats, fitted: int) -> Floats:
    """Test each series of errors on the last axis. `fitted` counts estimated correlation parameters.

    The result has the axes (test, statistic or p-value), and then any others of the errors.
    """
    *batch, n = errors.shape
    if n < max(FEWEST_ERRORS, 2 * fitted):
        return np.full((3, 2, *batch), np.nan)
    z = (errors - errors.mean(axis=-1, keepdims=True)) / errors.std(axis=-1, keepdims=True)
    squares = z * z

    lags = range(1, portmanteau_lags(n, fitted) + 1)
    ljung_box = (n + 2) / n * sum(np.vecdot(z[..., lag:], z[..., :-lag]) ** 2 / (n - lag) for lag in lags)

    # Urzúa's (1996) exact moments of the skewness and kurtosis keep the size at small n.
    skewness, kurtosis = np.vecdot(squares, z) / n, np.vecdot(squares, squares) / n
    skewness_variance = 6 * (n - 2) / ((n + 1) * (n + 3))
    kurtosis_mean = 3 * (n - 1) / (n + 1)
    kurtosis_variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    jarque_bera = skewness**2 / skewness_variance + (kurtosis - kurtosis_mean) ** 2 / kurtosis_variance

    blocks = np.array_split(squares, min(_MOST_BLOCKS, n // 10), axis=-1)
    between = sum(block.shape[-1] * (block.mean(axis=-1) - 1) ** 2 for block in blocks)
    koenker = between / np.maximum(kurtosis - 1, 1e-300)

    tests = (ljung_box, len(lags) - fitted), (jarque_bera, 2), (koenker, len(blocks) - 1)
    return np.array([[statistic, chdtrc(df, statistic)] for statistic, df in tests])
