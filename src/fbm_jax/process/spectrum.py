"""The spectral density of fractional Gaussian noise."""

import math

from fbm_jax.arrays import Array, gamma_function, namespace

# Eight aliases a side summed directly and six Euler-Maclaurin terms leave an error below 1e-14.
_DIRECT_ALIASES = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


def spectral_density(omega: Array, hurst: Array) -> Array:
    """Return the spectrum of unit fGn at the frequencies `omega`, on a new last axis of `hurst`.

    It is scaled to equal 1 at H = ½. The sum over aliases is a pair of Hurwitz zeta functions,
    written out because JAX cannot differentiate its own in the exponent.
    """
    xp = namespace(hurst)
    cycles = omega / (2 * math.pi)
    sides = xp.stack([cycles, 1 - cycles])
    log_aliases = xp.log(sides + xp.arange(_DIRECT_ALIASES + 1).astype(sides.dtype)[:, None, None])
    twice = 2 * hurst[..., None, None]
    powers = xp.exp(-(twice[..., None] + 1) * log_aliases)

    coefficients, rising = [1 / twice, xp.full_like(twice, 0.5)], twice + 1
    for order, bernoulli in enumerate(_BERNOULLI, start=1):
        coefficients.append(bernoulli / math.factorial(2 * order) * rising)
        rising = rising * (twice + 2 * order) * (twice + 2 * order + 1)
    exponents = xp.asarray([1, 0, *range(-1, -2 * len(_BERNOULLI), -2)], dtype=sides.dtype)
    edge_powers = xp.exp(exponents[:, None, None] * log_aliases[-1])
    series = xp.tensordot(xp.concatenate(coefficients, axis=-1)[..., 0, :], edge_powers, 1)
    tail = powers[..., -1, :, :] * series
    aliases = (powers[..., :-1, :, :].sum(axis=-3) + tail).sum(axis=-2)

    # sin(πH) = sin(π(1 − H)), and the second keeps its digits near H = 1. The switch is away
    # from H = ½ only so that no derivative is ever taken on it there.
    sine = xp.sin(math.pi * xp.where(hurst > 0.75, 1 - hurst, hurst))
    level = 4 * sine * gamma_function(2 * hurst + 1) * (2 * math.pi) ** -(2 * hurst + 1)
    return level[..., None] * xp.sin(omega / 2) ** 2 * aliases
