"""Distribution functions for mixtures, where SciPy's exact ones would take most of the time."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, ndtr, stdtr

_MANY = 100  # degrees of freedom from which both approximations are within 3e-6 of the probability


def student_cdf(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return P(T ≤ t), with one df a row."""

    def normalised(t: np.ndarray, df: np.ndarray) -> np.ndarray:
        # Hill (1970), Algorithm 395, to second order.
        square = (df - 0.5) * np.log1p(t * t / df)
        return np.copysign(np.sqrt(square), t) * (1 + (square + 3) / (48 * (df - 0.5) ** 2))

    return _by_rows(t, df, stdtr, normalised)


def chi_square_tail(x: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return P(χ² > x), with one df a row."""

    def normalised(x: np.ndarray, df: np.ndarray) -> np.ndarray:
        # Canal (2005): a cubic in the sixth root of χ² / df is very nearly normal.
        root = np.exp(np.log(x / df) / 6)
        mean = 5 / 6 - 1 / (9 * df) - 7 / (648 * df**2)
        return (mean - root * (1 - root * (1 / 2 - root / 3))) / np.sqrt(1 / (18 * df) + 1 / (162 * df**2))

    return _by_rows(np.clip(x, 1e-300, 1e300), df, chdtrc, normalised)


def _by_rows(
    x: np.ndarray, df: np.ndarray, exact: Callable[..., np.ndarray], normalised: Callable[..., np.ndarray]
) -> np.ndarray:
    few = df < _MANY
    if not few.any():
        return ndtr(normalised(x, df[:, None]))
    result = np.empty_like(x)
    result[few], result[~few] = exact(df[few, None], x[few]), ndtr(normalised(x[~few], df[~few, None]))
    return result
