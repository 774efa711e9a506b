"""Autoregression: each value gains φ₁ times the one before it, φ₂ times the one before that, and so on."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from fbm_jax.arrays import Floats


def fed_back(errors: Floats, ar: Floats) -> Floats:
    """Return the series that have these errors along their last axis, and were 0 before."""
    if not len(ar):
        return errors
    n = errors.shape[-1]  # a banded solve does what scipy.signal's filter would, which is slow to import
    bands = np.broadcast_to(np.append(1, -ar)[:, None], (len(ar) + 1, n))
    return dtbtrs(bands, errors.reshape(-1, n).T, uplo="L", diag="U")[0].T.reshape(errors.shape)


def averaged(errors: Floats, ma: Floats) -> Floats:
    """Return the moving averages of errors that were 0 before, along their last axis."""
    values = errors.copy() if len(ma) else errors
    for lag, weight in enumerate(ma, start=1):
        values[..., lag:] += weight * errors[..., :-lag]
    return values


def largest_root(ar: Floats) -> Floats:
    """Return the share of a shock that lasts from one step to the next in the long run: 1 for a path."""
    lags = ar.shape[-1]
    companion = np.tile(np.eye(lags, k=-1), (*ar.shape[:-1], 1, 1))
    companion[..., :1, :] = ar[..., None, :]
    return abs(np.linalg.eigvals(companion)).max(axis=-1, initial=0)


def from_partials(partials: Floats) -> Floats:
    """Return the coefficients that have these partial autocorrelations, on the last axis (Durbin, 1960)."""
    ar = partials.copy()
    for lag in range(1, ar.shape[-1]):
        ar[..., :lag] -= partials[..., lag, None] * ar[..., lag - 1 :: -1]
    return ar


def to_partials(ar: Floats, largest: float) -> Floats:
    """Undo `from_partials`. If the autoregression is not stationary, they are cut off at the `largest`."""
    partials = ar.copy()
    for lag in reversed(range(ar.shape[-1])):
        last = partials[..., lag : lag + 1] = partials[..., lag : lag + 1].clip(-largest, largest)
        earlier = partials[..., :lag]
        partials[..., :lag] = (earlier + last * earlier[..., ::-1]) / (1 - last**2)
    return partials
