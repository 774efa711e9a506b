"""The one thing that an inverse real FFT needs on a GPU and not on a CPU.

A real series has real Fourier coefficients at frequency zero and at the Nyquist frequency. NumPy and
JAX on a CPU ignore any imaginary part there, but cuFFT lets it leak into the result.
"""

import numpy as np

from fbm_jax.arrays import Array, namespace


def with_real_ends(coefficients: Array, n: int) -> Array:
    """Return the `rfft` coefficients of n values, without the imaginary parts that must be 0.

    Traced code applies it before each `irfft`, and after each `rfft`, whose gradient is an `irfft`.
    """
    xp = namespace(coefficients)
    if xp is np:
        return coefficients
    frequency = np.arange(n // 2 + 1)
    is_real = (frequency == 0) | (2 * frequency == n)
    return xp.where(is_real, coefficients.real, coefficients)
