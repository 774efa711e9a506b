"""Real FFTs for NumPy and JAX that are right on a GPU too.

A real series has real Fourier coefficients at frequency zero and at the Nyquist frequency. An inverse FFT
on a CPU ignores any imaginary part there, but cuFFT lets it leak into the result.
"""

import numpy as np

from fbm_jax.arrays import Array, Bools, EitherArray, namespace


def traced_rfft(x: EitherArray) -> tuple[EitherArray, EitherArray]:
    """Return the real and the imaginary parts of the `rfft` of a JAX array."""
    from jax.lax import stop_gradient

    xp = namespace(x)
    coefficients = xp.fft.rfft(x)
    # The gradient of this FFT is an inverse one, which must get no imaginary parts at the ends.
    imag = coefficients.imag
    return coefficients.real, xp.where(_is_real(x.shape[-1]), stop_gradient(imag), imag)


def unitary_irfft(coefficients: Array) -> Array:
    """Return `irfft(coefficients, norm="ortho")`, ignoring the imaginary parts of the first and the last."""
    xp = namespace(coefficients)
    n = 2 * (coefficients.shape[-1] - 1)
    if xp is not np:
        coefficients = xp.where(_is_real(n), coefficients.real, coefficients)
    return xp.fft.irfft(coefficients, norm="ortho")


def _is_real(n: int) -> Bools:
    """Return which of the `rfft` coefficients of n real values are real."""
    frequency = np.arange(n // 2 + 1)
    return (frequency == 0) | (2 * frequency == n)
