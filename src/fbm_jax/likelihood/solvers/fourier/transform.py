"""The one pass over the data: an FFT, gathered to the frequency nodes."""

import math
from functools import lru_cache
from typing import Generic, NamedTuple

import numpy as np

from fbm_jax.arrays import Array, Bools, Complexes, Floats, Ints, namespace, pieces
from fbm_jax.likelihood.solvers.fourier.bands import frequencies, gather, gather_waves, spread
from fbm_jax.numerics.real_fft import traced_rfft

_STACKED_UP_TO = 2**16  # in a longer series, fresh temporaries cost up to a tenth of the fit
_VALUES_AT_ONCE = 2**16  # keeps the temporaries in the processor's cache
_DEAD_RATE = 50.0  # nothing is left of this exponential after one step
_WIDEST_WAVE = 1024  # about how many values `gather_waves` holds for each wave


class Transformed(NamedTuple, Generic[Array]):
    """What the likelihood needs to know about a series, at any H.

    Attributes:
        mean: The sample mean.
        halves: The even and the odd part's Fourier coefficients, of shape (..., 2, nodes).
        power: The periodogram, of shape (..., nodes).
    """

    mean: Array
    halves: Array
    power: Array


def transform(x: Array) -> Transformed[Array]:
    """Summarise each series on the last axis. Remove a large mean first, or it costs digits."""
    return transform_coefficients(*rfft_parts(x), x.shape[-1])


def rfft_parts(x: Array) -> tuple[Array, Array]:
    """Return the real and the imaginary parts of the `rfft`."""
    if not isinstance(x, np.ndarray):
        return traced_rfft(x)
    coefficients = np.fft.rfft(x)
    return coefficients.real, coefficients.imag


def transform_coefficients(real: Array, imag: Array, n: int) -> Transformed[Array]:
    """Return `transform` of series of n values, given the two parts of their `rfft`."""
    xp = namespace(real)
    mean = real[..., 0] / n
    if xp is not np or n < _STACKED_UP_TO:
        even, odd, power = gather(xp.array([real, imag, real * real + imag * imag]), n)
    else:  # BLAS wants contiguous rows, and copies can be squared in place
        real, imag = real.copy(), imag.copy()
        even, odd = gather(real, n), gather(imag, n)
        real *= real
        imag *= imag
        real += imag
        power = gather(real, n)
    return Transformed(mean, _halves(even, odd, n), power / n)


def means_and_halves(coefficients: Complexes, n: int) -> tuple[Floats, Floats]:
    """Return those fields of `transform`, given the `rfft` of each series."""
    real, imag = gather(np.array([coefficients.real, coefficients.imag]), n)
    return coefficients[..., 0].real / n, _halves(real, imag, n)


def _halves(real: Array, imag: Array, n: int) -> Array:
    """Return the even and the odd part's coefficients, given the series' own at the nodes."""
    xp = namespace(real)
    of_real, of_imag = (xp.asarray(part, dtype=real.dtype) for part in _turn(n))
    return real[..., None, :] * of_real + imag[..., None, :] * of_imag


def transform_rows(x: Floats) -> Transformed[np.ndarray]:
    """Transform a matrix of series a few rows at a time."""
    if x.size <= _VALUES_AT_ONCE:
        return transform(x)
    parts = [transform(x[some]) for some in pieces(len(x), _VALUES_AT_ONCE / x.shape[1])]
    return Transformed(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def cross_power(series: Complexes, columns: Complexes, n: int) -> Floats:
    """Return the cross-periodograms (..., series, column, node), given the `rfft` of each row."""
    real, imag = series.real.copy(), series.imag.copy()
    batch = np.broadcast_shapes(series.shape[:-2], columns.shape[:-2])
    power = np.empty((*batch, series.shape[-2], columns.shape[-2], len(_delay(n))))
    for j in range(columns.shape[-2]):
        column = columns[..., j : j + 1, :]
        products = real * column.real.copy()
        products += imag * column.imag.copy()
        power[..., j, :] = gather(products, n) / n
    return power


def transform_impulses(steps: Ints, n: int, differenced: Bools) -> tuple[Floats, Floats]:
    """Return the means and halves of series that are 1 at one step, and −1 at the next if `differenced`."""
    omega = frequencies(n)
    waves = np.empty((len(steps), len(omega)), dtype=complex)
    for some in pieces(len(steps), _VALUES_AT_ONCE / min(n, _WIDEST_WAVE)):
        waves[some] = gather_waves(steps[some], n)
    waves[differenced] *= -np.expm1(-1j * omega)  # smooth in frequency, like the delay
    waves *= _delay(n).conj()
    return ~differenced / n, np.stack([waves.real, waves.imag], axis=1)


def transform_exponentials(rates: Floats, n: int) -> tuple[Floats, Floats]:
    """Return the means of series e^(−λk), with k counted back from the last step, and their halves' values.

    Those are the halves at the nodes themselves, not gathered to them. λ may be 0 or infinite.
    """
    omega = frequencies(n)
    finite = np.minimum(rates, _DEAD_RATE)[:, None]
    totals = -np.expm1(-finite * n)
    waves = totals * _delay(n) / -np.expm1(1j * omega - finite)
    means = np.divide(totals, -n * np.expm1(-finite), out=np.ones_like(totals), where=finite > 0)
    return means[:, 0], np.stack([waves.real, waves.imag], axis=1)


def halves_to_coefficients(weights: Floats, n: int) -> Complexes:
    """Return the `rfft` of the series w for which w'x is the sum of `weights * transform(x).halves`."""
    return n * spread((weights[..., 0, :] + 1j * weights[..., 1, :]) * _delay(n), n)


@lru_cache(maxsize=8)
def _turn(n: int) -> tuple[Floats, Floats]:
    """Return the weights (half, node) of the real part in the even and the odd half, then the imaginary's.

    Half a step of delay centres the series, which makes the real part even and the other odd. The phase is
    smooth in frequency, so it can be applied at the nodes.
    """
    cosine, sine = _delay(n).real, _delay(n).imag
    return np.array([cosine, -sine]), np.array([sine, cosine])


@lru_cache(maxsize=8)
def _delay(n: int) -> np.ndarray:
    return np.exp(0.5j * frequencies(n)) / math.sqrt(n)
