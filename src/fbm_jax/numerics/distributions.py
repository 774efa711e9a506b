"""The normal, t and χ² laws, in the forms that large mixtures need.

SciPy's exact distribution functions would take most of an interval's time.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, stdtr

from fbm_jax.arrays import Floats

LOG_2PI = math.log(2 * math.pi)
_MANY = 100  # degrees of freedom from which both approximations are within 3e-6 of the probability


def probit(probability: Floats | float) -> Floats:
    """Return the z-score, kept finite. On this scale distribution functions are nearly straight."""
    return ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


def student_cdf(t: Floats, df: Floats) -> Floats:
    """Return P(T ≤ t), with one df a row."""

    def normalised(t: Floats, df: Floats) -> Floats:
        # Hill (1970), Algorithm 395, to second order.
        square = (df - 0.5) * np.log1p(t * t / df)
        return np.copysign(np.sqrt(square), t) * (1 + (square + 3) / (48 * (df - 0.5) ** 2))

    return _by_rows(t, df, stdtr, normalised)


def chi_square_tail(x: Floats, df: Floats) -> Floats:
    """Return P(χ² > x), with one df a row."""

    def normalised(x: Floats, df: Floats) -> Floats:
        # Canal (2005): a cubic in the sixth root of χ² / df is very nearly normal.
        root = np.exp(np.log(x / df) / 6)
        mean = 5 / 6 - 1 / (9 * df) - 7 / (648 * df**2)
        return (mean - root * (1 - root * (1 / 2 - root / 3))) / np.sqrt(1 / (18 * df) + 1 / (162 * df**2))

    return _by_rows(np.clip(x, 1e-300, 1e300), df, chdtrc, normalised)


def _by_rows(
    x: Floats, df: Floats, exact: Callable[..., Floats], normalised: Callable[..., Floats]
) -> Floats:
    few = df < _MANY
    if not few.any():
        return ndtr(normalised(x, df[:, None]))
    result = np.empty_like(x)
    result[few], result[~few] = exact(df[few, None], x[few]), ndtr(normalised(x[~few], df[~few, None]))
    return result
