"""The one pass over the data: an FFT, gathered to the frequency nodes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Array, namespace
from fbm_jax.likelihood.bands import bands, gather, spread

_STACKED_UP_TO = 2**12


class Transformed(NamedTuple):
    """What the likelihood needs to know about a series, at any H.

    Attributes:
        mean: The sample mean.
        halves: The even and the odd part's Fourier coefficients, of shape (..., 2, nodes).
        power: The periodogram, of shape (..., nodes).
    """

    mean: Array
    halves: Array
    power: Array


def transform(x: Array) -> Transformed:
    """Summarise each series on the last axis. Remove a large mean first, or it costs digits."""
    n = x.shape[-1]
    return summarise(namespace(x).fft.rfft(x), n)


def summarise(coefficients: Array, n: int) -> Transformed:
    """Do the work of `transform` on the `rfft` of n points."""
    xp = namespace(coefficients)
    real, imag = coefficients.real, coefficients.imag
    mean = real[..., 0] / n
    if (
        xp is not np or real.size < _STACKED_UP_TO
    ):  # one call for all three is quicker to compile and to start
        even, odd, power = gather(xp.array([real, imag, real * real + imag * imag]), n)
    else:
        real, imag = (
            real.copy(),
            imag.copy(),
        )  # BLAS wants contiguous rows, and copies can be squared in place
        even, odd = gather(real, n), gather(imag, n)
        real *= real
        imag *= imag
        real += imag
        power = gather(real, n)
    # Half a step of delay centres the series, which makes the real part even and the other odd.
    # The phase is smooth in frequency, so it can be applied at the nodes.
    delay = _delay(n)
    cosine, sine = (xp.asarray(part, dtype=even.dtype) for part in (delay.real, delay.imag))
    even, odd = even[..., None, :], odd[..., None, :]
    halves = xp.concatenate([even * cosine + odd * sine, odd * cosine - even * sine], axis=-2)
    return Transformed(mean, halves, power / n)


def halves_to_coefficients(weights: np.ndarray, n: int) -> np.ndarray:
    """Return the `rfft` of the series w for which w'x is the sum of `weights * transform(x).halves`."""
    return n * spread((weights[..., 0, :] + 1j * weights[..., 1, :]) * _delay(n), n)


@lru_cache(maxsize=8)
def _delay(n: int) -> np.ndarray:
    return np.exp(1j * math.pi / n * np.concatenate([band.nodes for band in bands(n)])) / math.sqrt(n)
