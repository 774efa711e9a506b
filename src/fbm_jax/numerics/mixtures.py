"""The moments and quantiles of many mixtures at once. Components run along the last axis."""

from collections.abc import Sequence

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.roots import CLOSE, find_root


def mixture_moments(
    weights: EitherArray, means: EitherArray, variances: EitherArray
) -> tuple[EitherArray, EitherArray]:
    """Return the mean and the standard deviation, for NumPy and JAX alike."""
    xp = namespace(weights)
    mean = (weights * means).sum(axis=-1)
    with np.errstate(invalid="ignore"):  # a very short series may have no finite moments
        spread = xp.where(weights > 0, weights * ((means - mean[..., None]) ** 2 + variances), 0).sum(axis=-1)
    return mean, xp.sqrt(xp.where(xp.isinf(mean), np.inf, spread))


def mixture_quantiles(
    cdf: LineFunction,
    weights: EitherArray,
    centres: EitherArray,
    spreads: EitherArray,
    probabilities: Sequence[float],
    close: float = CLOSE,
) -> EitherArray:
    """Return quantiles of each line's mixture on a last axis, for NumPy and JAX alike.

    `cdf(lines, x)` gives that of every component. The search takes its last step from `close` z-scores away.
    """
    xp = namespace(centres)
    centre = (weights * centres).sum(axis=1)
    apart = (weights * abs(centres - centre[:, None])).sum(axis=1)
    spread = xp.hypot((weights * spreads).sum(axis=1), 1.25 * apart)

    # All quantiles are sought together, each on a line of its own.
    owners = np.tile(np.arange(len(centre)), len(probabilities))
    z = probit(np.array(probabilities)).repeat(len(centre)).astype(centre.dtype)

    def excess(lines: Ints, x: EitherArray) -> EitherArray:
        own = owners[lines]
        return probit(xp.vecdot(weights[own], cdf(own, x[:, None]))) - z[lines]

    roots = find_root(excess, centre[owners] + z * spread[owners], 1 / spread[owners], close=close)
    return roots.reshape(len(probabilities), -1).T
