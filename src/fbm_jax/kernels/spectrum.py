"""The spectral density of fractional Gaussian noise."""

import math

import numpy as np
from scipy.special import gamma

from fbm_jax.arrays import Floats

# Eight aliases a side summed directly and six Euler-Maclaurin terms leave an error below 1e-14.
_DIRECT_ALIASES = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


def spectral_density(omega: Floats, hurst: Floats) -> Floats:
    """Return the spectrum of unit fGn at the frequencies `omega`, on a new last axis of `hurst`.

    It is scaled to equal 1 at H = ½. The sum over aliases is a pair of Hurwitz zeta functions,
    written out so that all values of H share the logarithms.
    """
    cycles = omega / (2 * math.pi)
    sides = np.stack([cycles, 1 - cycles])
    log_aliases = np.log(sides + np.arange(_DIRECT_ALIASES + 1)[:, None, None])
    twice = 2 * hurst[..., None, None]
    powers = np.exp(-(twice[..., None] + 1) * log_aliases)

    coefficients, rising = [1 / twice, np.full_like(twice, 0.5)], twice + 1
    for order, bernoulli in enumerate(_BERNOULLI, start=1):
        coefficients.append(bernoulli / math.factorial(2 * order) * rising)
        rising = rising * (twice + 2 * order) * (twice + 2 * order + 1)
    exponents = np.asarray([1, 0, *range(-1, -2 * len(_BERNOULLI), -2)])
    edge_powers = np.exp(exponents[:, None, None] * log_aliases[-1])
    series = np.tensordot(np.concatenate(coefficients, axis=-1)[..., 0, :], edge_powers, 1)
    tail = powers[..., -1, :, :] * series
    aliases = (powers[..., :-1, :, :].sum(axis=-3) + tail).sum(axis=-2)

    # sin(πH) = sin(π(1 − H)), and the second keeps its digits near H = 1.
    sine = np.sin(math.pi * np.minimum(hurst, 1 - hurst))
    level = 4 * sine * gamma(2 * hurst + 1) * (2 * math.pi) ** -(2 * hurst + 1)
    return level[..., None] * np.sin(omega / 2) ** 2 * aliases
