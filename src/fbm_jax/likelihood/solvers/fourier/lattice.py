"""One-step prediction errors of a stationary series in O(N log² N).

This is Schur's algorithm by doubling. A step of the lattice filter is a 2 × 2 matrix of
polynomials. The product for the first half of the steps advances the second half by FFT.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fbm_jax.arrays import Floats

_DIRECT_STEPS = 128


def innovations(autocovariance: Floats, series: Floats) -> Floats:
    """Return the standardised one-step errors of each row of `series`.

    The errors are exact as far as the autocovariance reaches. Later values are predicted from
    that many before them.
    """
    order = len(autocovariance)
    n = series.shape[1]
    channels = np.concatenate([autocovariance[None], series[:, :order]])
    first = series[:, :1] / np.sqrt(autocovariance[0])
    if n == 1:
        return first
    errors, variances, transfer = _advance(np.stack([channels[:, 1:], channels[:, :-1]]))
    pieces = [first, errors / np.sqrt(variances)]
    if order < n:
        size = next_fast_len(n, real=True)
        taps = np.append(transfer[0, 0, :-1], 0) + np.append(0, transfer[0, 1, :-1])
        pieces.append(irfft(rfft(series, size) * rfft(taps, size), size)[:, order:n] / np.sqrt(variances[-1]))
    return np.concatenate(pieces, axis=1)


def _advance(state: Floats) -> tuple[Floats, Floats, Floats]:
    """Run as many steps as `state` is long. Return errors, their variances and the transfer matrix.

    `state` holds the forward and the delayed backward errors of each channel. Channel 0 is the
    autocovariance, which sets the reflection coefficients.
    """
    steps = state.shape[-1]
    if steps <= _DIRECT_STEPS:
        return _advance_directly(state)
    half = steps // 2
    size = next_fast_len(steps + 1, real=True)
    early_errors, early_variances, early = _advance(state[..., :half])
    early = rfft(early, size)
    advanced = irfft(np.einsum("ijf,jcf->icf", early, rfft(state, size)), size)[..., half:steps]
    late_errors, late_variances, late = _advance(advanced)
    transfer = irfft(np.einsum("ijf,jkf->ikf", rfft(late, size), early), size)[..., : steps + 1]
    return np.hstack([early_errors, late_errors]), np.append(early_variances, late_variances), transfer


def _advance_directly(state: Floats) -> tuple[Floats, Floats, Floats]:
    _, channels, steps = state.shape
    # Two impulses ride along as channels and come out as the transfer matrix. The delay of the
    # backward errors is a window that slides over their buffer.
    forward, buffer = np.zeros((steps + 1, channels + 2)), np.zeros((2 * steps + 1, channels + 2))
    forward[:steps, :channels], buffer[steps:-1, :channels] = state[0].T, state[1].T
    forward[0, -2] = buffer[steps, -1] = 1
    errors, variances = np.empty((steps, channels - 1)), np.empty(steps)
    for k in range(steps):
        backward = buffer[steps - k : 2 * steps + 1 - k]
        reflection = forward[k, 0] / backward[k, 0]
        change = reflection * forward
        forward -= reflection * backward
        backward -= change
        errors[k], variances[k] = forward[k, 1:channels], backward[k, 0]
    return errors.T, variances, np.stack([forward[:, -2:].T, buffer[: steps + 1, -2:].T])
