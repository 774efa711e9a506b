"""The moments and quantiles of many mixtures at once. Components run along the last axis."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.roots import find_root


def mixture_moments(weights: Floats, means: Floats, variances: Floats | float) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation."""
    mean = (weights * means).sum(axis=-1)
    with np.errstate(invalid="ignore"):  # a very short series may have no finite moments
        spread = np.where(weights > 0, weights * ((means - mean[..., None]) ** 2 + variances), 0).sum(axis=-1)
    return mean, np.sqrt(np.where(np.isinf(mean), np.inf, spread))


def mixture_quantile(
    cdf: Callable[[Ints, Floats], Floats],
    weights: Floats,
    centres: Floats,
    spreads: Floats,
    probability: float,
) -> Floats:
    """Return a quantile of each line's mixture. `cdf(lines, x)` gives that of every component."""
    z = float(probit(probability))
    centre = (weights * centres).sum(axis=1)
    spread = np.hypot(
        (weights * spreads).sum(axis=1), 1.25 * (weights * abs(centres - centre[:, None])).sum(axis=1)
    )

    def excess(lines: Ints, x: Floats) -> Floats:
        return probit(np.einsum("lk,lk->l", weights[lines], cdf(lines, x[:, None]))) - z

    return find_root(excess, centre + z * spread, 1 / spread)
