"""The normal, t and χ² laws, in the forms that large mixtures need.

SciPy's exact distribution functions would take most of an interval's time, and JAX's are loops. A `score` is
the normal deviate that has the same probability below it. Those work on NumPy's and JAX's arrays.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, ndtr, stdtr

from fbm_jax.arrays import EitherArray, Floats, namespace, special_functions

LOG_2PI = math.log(2 * math.pi)
NORMAL_DF = 1e9  # the degrees of freedom of a t law that is normal
FEWEST_DF = 4  # from so many degrees of freedom, both scores are within 0.005 up to a score of 3.3
_MANY = 100  # from so many, they give the probability to within 3e-6
_NEAR_MEAN = 1e-2  # within this, a series takes the place of a ratio that cancels
_FAR_TAIL = 60.0  # a log of χ² / df past which the probability is 0 or 1


def probit(probability: EitherArray) -> EitherArray:
    """Return the z-score, kept finite. On this scale distribution functions are nearly straight."""
    xp = namespace(probability)
    limits = np.finfo(xp.result_type(probability))
    inside = xp.minimum(xp.maximum(probability, limits.tiny), 1 - limits.epsneg)
    return special_functions(probability).ndtri(inside)


def normal_cdf(z: EitherArray) -> EitherArray:
    """Undo `probit`. JAX's own `ndtr` evaluates both erf and erfc, and takes twice as long."""
    return ndtr(z) if namespace(z) is np else special_functions(z).erfc(-math.sqrt(0.5) * z) / 2


def student_score(t: EitherArray, df: EitherArray) -> EitherArray:
    """Return the score of Student's t, by Hill's (1970) Algorithm 395."""
    xp = namespace(t)
    square = (df - 0.5) * xp.log1p(t * t / df)
    scale = 48 * (df - 0.5) ** 2
    third = (((0.4 * square + 3.3) * square + 24) * square + 85.5) / (0.8 * square * square + (100 + scale))
    return xp.copysign(xp.sqrt(square), t) * (1 + (square + 3 - third) / scale)


def chi_square_score(log_ratio: EitherArray, df: EitherArray) -> EitherArray:
    """Return the score of χ², given log(χ² / df)."""
    xp = namespace(log_ratio)
    x = xp.minimum(xp.maximum(log_ratio, -_FAR_TAIL), _FAR_TAIL)
    # Canal (2005): with many degrees of freedom, a cubic in the sixth root is very nearly normal.
    root = xp.exp(x / 6)
    mean = 5 / 6 - 1 / (9 * df) - 7 / (648 * df**2)
    score = (root * (1 + root * (root / 3 - 1 / 2)) - mean) / xp.sqrt(1 / (18 * df) + 1 / (162 * df**2))
    if xp is np and (df >= _MANY).all():
        return score
    return xp.where(df >= _MANY, score, _by_uniform_expansion(x, df))


def _by_uniform_expansion(x: EitherArray, df: EitherArray) -> EitherArray:
    """Return the score of χ² at x = log(χ² / df) by Temme's (1992) expansion, which is slower."""
    xp = namespace(x)
    near = abs(x) < _NEAR_MEAN
    safe = xp.where(near, 1, x)
    excess = xp.expm1(safe)
    root = xp.copysign(xp.sqrt(2 * (excess - safe)), safe)
    skew = xp.where(near, 1 / 3 - x / 36, xp.log(excess / root) / root)
    root = xp.where(near, x + x * x * (1 / 6 + x / 36), root)
    shape = df / 2
    return xp.sqrt(shape) * (root + skew / shape + 13 / 1620 / shape**2)


def student_cdf(t: Floats, df: Floats) -> Floats:
    """Return P(T ≤ t), with one df a row."""
    return _by_rows(t, df, stdtr, student_score)


def chi_square_tail(x: Floats, df: Floats) -> Floats:
    """Return P(χ² > x), with one df a row."""
    return _by_rows(
        np.clip(x, 1e-300, 1e300), df, chdtrc, lambda x, df: -chi_square_score(np.log(x / df), df)
    )


def _by_rows(x: Floats, df: Floats, exact: Callable[..., Floats], score: Callable[..., Floats]) -> Floats:
    few = df < _MANY
    if not few.any():
        return ndtr(score(x, df[:, None]))
    result = np.empty_like(x)
    result[few], result[~few] = exact(df[few, None], x[few]), ndtr(score(x[~few], df[~few, None]))
    return result
