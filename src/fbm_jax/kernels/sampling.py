"""A kernel's unit steps from standard normal draws."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import next_fast_len

from fbm_jax.arrays import Array, EitherArray, Floats, namespace
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.noise import NoiseKind
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.real_fft import unitary_irfft


def embedding_size(n: int) -> int:
    """Return the number of positive frequencies of a fast circulant that holds n steps."""
    return int(next_fast_len(n, real=True))


def circulant_amplitudes(kernel: Kernel, half: int, point: Point) -> EitherArray:
    """Return the standard deviation of each Fourier coefficient in the embedding of γ(0), …, γ(half)."""
    row = kernel.autocovariance(half + 1, point)
    xp = namespace(row)
    # The row holds the true γ(half) in its middle. A zero there gives negative eigenvalues at high H.
    eigenvalues = xp.fft.rfft(xp.concatenate([row, row[..., -2:0:-1]], axis=-1)).real
    # They are positive in theory. The floor absorbs rounding and keeps the root's gradient finite.
    floor = xp.finfo(eigenvalues.dtype).eps ** 2
    return xp.sqrt(xp.maximum(eigenvalues, floor) * xp.asarray(_shares(half), dtype=eigenvalues.dtype))


def measurement_amplitudes(kind: NoiseKind, half: int) -> Floats:
    """Return the standard deviation of each Fourier coefficient in the embedding of unit white noise."""
    turns = np.exp(1j * np.linspace(0, math.pi, half + 1))
    return abs(kind.at_start + kind.at_end * turns) * np.sqrt(_shares(half))


def _shares(half: int) -> Floats:
    """Return the share of each coefficient's variance that its real part has. The two ends are real."""
    shares = np.full(half + 1, 0.5)
    shares[[0, -1]] = 1.0
    return shares


def circulant_noise(amplitudes: Array, normals: Array, n: int) -> Array:
    """Return n exact steps from complex draws whose two parts are standard normal."""
    return unitary_irfft(amplitudes * normals)[..., :n]


def draw_steps(kernel: Kernel, n: int, point: Point, rng: np.random.Generator) -> Floats:
    """Return n consecutive steps with the covariance T at one point, any measurement noise included."""
    half = embedding_size(n)
    normals = rng.standard_normal(2 * half + 2).view(complex)
    steps = circulant_noise(circulant_amplitudes(kernel.noiseless, half, point), normals, n)
    if noise := kernel.noise:
        steps = steps + np.sqrt(point[noise.name]) * noise.kind.draw(n, rng)
    return steps


def paxson_noise(rng: np.random.Generator, rows: int, n: int, spectrum: Callable[[Floats], Floats]) -> Floats:
    """Return n approximate steps a row by Paxson's (1997) method.

    Each Fourier frequency gets an exponential multiple of the spectrum as its power and a
    uniform phase. Frequency zero gets nothing, so the steps of an even-length draw sum to zero.
    """
    half = (n + 1) // 2
    density = spectrum(math.pi * np.arange(1, half + 1) / half)
    modulus = np.sqrt(density * rng.standard_exponential((rows, half)))
    coefficients = np.zeros((rows, half + 1), dtype=complex)
    coefficients[:, 1:] = modulus * np.exp(2j * math.pi * rng.random((rows, half)))
    coefficients[:, -1] = modulus[:, -1]
    return np.fft.irfft(coefficients, norm="ortho")[:, :n]
