"""The autocovariance of fractional Gaussian noise."""

from fbm_jax.arrays import Array, namespace


def autocovariance(count: int, hurst: Array) -> Array:
    """Return γ(0), …, γ(count − 1) of unit fGn on a new last axis.

    The textbook second difference of k^(2H) cancels at long lags. Writing (1 ± 1/k)^(2H) as
    exp(s ± t) leaves two terms that are both of the size of the result.
    """
    xp = namespace(hurst)
    hurst = hurst[..., None]
    lag = xp.arange(2, max(count, 2)).astype(hurst.dtype)
    s = hurst * xp.log1p(-1 / lag**2)
    t = 2 * hurst * xp.arctanh(1 / lag)
    far = lag ** (2 * hurst) * (xp.expm1(s) * xp.cosh(t) + 2 * xp.sinh(t / 2) ** 2)
    return xp.concatenate([xp.ones_like(hurst), 2 ** (2 * hurst - 1) - 1, far], axis=-1)[..., :count]
