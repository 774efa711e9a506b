"""The moments and quantiles of many mixtures at once. Components run along the last axis."""

from collections.abc import Sequence

import numpy as np

from fbm_jax.arrays import EitherArray, Floats, Ints, namespace
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.roots import find_root

_CLOSE = 1e-5


def mixture_moments(weights: Floats, means: Floats, variances: Floats | float) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation."""
    mean = (weights * means).sum(axis=-1)
    with np.errstate(invalid="ignore"):  # a very short series may have no finite moments
        spread = np.where(weights > 0, weights * ((means - mean[..., None]) ** 2 + variances), 0).sum(axis=-1)
    return mean, np.sqrt(np.where(np.isinf(mean), np.inf, spread))


def mixture_quantiles(
    cdf: LineFunction,
    weights: EitherArray,
    centres: EitherArray,
    spreads: EitherArray,
    probabilities: Sequence[float],
    close: float = _CLOSE,
) -> EitherArray:
    """Return quantiles of each line's mixture on a last axis, for NumPy and JAX alike.

    `cdf(lines, x)` gives that of every component. The search takes its last step from `close` z-scores away.
    """
    xp = namespace(centres)
    centre = (weights * centres).sum(axis=1)
    apart = (weights * abs(centres - centre[:, None])).sum(axis=1)
    spread = xp.hypot((weights * spreads).sum(axis=1), 1.25 * apart)

    def quantile(z: float) -> EitherArray:
        def excess(lines: Ints, x: EitherArray) -> EitherArray:
            return probit(xp.vecdot(weights[lines], cdf(lines, x[:, None]))) - z

        return find_root(excess, centre + z * spread, 1 / spread, close=close)

    return xp.stack([quantile(float(probit(probability))) for probability in probabilities], axis=-1)
