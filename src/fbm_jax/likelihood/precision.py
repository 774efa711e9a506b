"""The inverse covariance T⁻¹ of the increments, as a circulant plus a small correction."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gamma

from fbm_jax.likelihood.plan import RATE_STEP, Plan
from fbm_jax.likelihood.transform import Transformed
from fbm_jax.process.spectrum import spectral_density


class Precision(NamedTuple):
    """T⁻¹ at one or more values of H.

    Attributes:
        inverse_spectrum: The circulant's inverse eigenvalue at each node.
        correction: Woodbury's middle matrix for each half, of shape (..., 2, rates, rates).
        mean_weights: Takes the even half of a series to its GLS mean minus its sample mean.
        log_det: log det T.
        mean_variance: v = 1 / 1'T⁻¹1.
    """

    inverse_spectrum: np.ndarray
    correction: np.ndarray
    mean_weights: np.ndarray
    log_det: np.ndarray
    mean_variance: np.ndarray


def precision(plan: Plan, hurst: np.ndarray, noise_ratio: np.ndarray) -> Precision:
    """Return T⁻¹ for unit fGn plus the differences of white noise of variance `noise_ratio`."""
    spectrum = _spectrum(plan, hurst, noise_ratio)
    inverse_spectrum = 1 / spectrum
    weights = _wrap_weights(plan, hurst, noise_ratio)
    signed = np.stack([weights, -weights], axis=-2)

    weighted = plan.columns.mT * (plan.multiplicity * inverse_spectrum)[..., None, None, :]
    gram = weighted @ plan.columns
    wrapped = (plan.mixing * signed[..., None, :]) @ plan.mixing.mT
    core_inverse, core_log_det = _invert(np.eye(gram.shape[-1]) - gram @ wrapped)
    correction = wrapped @ core_inverse

    # Frequency zero is left out above. Only the even half is correlated with it.
    link = (weights * plan.column_means)[..., None, :] @ plan.mixing[0].T
    response = link @ core_inverse[..., 0, :, :]
    explained = ((response @ gram[..., 0, :, :]) * link).sum(axis=(-2, -1))
    mean_variance = plan.n ** (2 * hurst - 2) + 2 * noise_ratio / plan.n**2 - explained
    mean_weights = (response[..., 0, :] @ plan.columns[0].T) * inverse_spectrum
    log_det = (
        np.log(spectrum) @ plan.multiplicity + core_log_det.sum(axis=-1) + np.log(plan.n * mean_variance)
    )
    return Precision(inverse_spectrum, correction, mean_weights, log_det, mean_variance)


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log-determinants. One LU gives both, at a third of numpy.linalg's cost."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    inverses, pivots = np.empty_like(flat), np.empty(flat.shape[:2])
    for i, matrix in enumerate(flat):
        factors, order, _ = lapack.dgetrf(matrix.T)
        pivots[i] = factors.diagonal()
        inverses[i] = lapack.dgetri(factors, order, overwrite_lu=True)[0].T
    return inverses.reshape(matrices.shape), np.log(abs(pivots)).sum(axis=1).reshape(matrices.shape[:-2])


def _spectrum(plan: Plan, hurst: np.ndarray, noise_ratio: np.ndarray) -> np.ndarray:
    differenced_noise = 4 * np.sin(plan.omega / 2) ** 2
    return spectral_density(plan.omega, hurst) + noise_ratio[..., None] * differenced_noise


def _wrap_weights(plan: Plan, hurst: np.ndarray, noise_ratio: np.ndarray) -> np.ndarray:
    """Return the weight of each decaying exponential in what the circulant wraps around."""
    last = len(plan.column_means) - 1
    # c(H) = H(2H − 1) / Γ(2 − 2H). It changes sign at H = ½, so it stays out of square roots.
    level = hurst * (2 * hurst - 1) * (2 - 2 * hurst) / gamma(3 - 2 * hurst)
    weights = level[..., None] * np.exp(plan.log_weights - 2 * hurst[..., None] * plan.log_rates)
    geometric_tail = weights[..., -1] / -np.expm1(-2 * RATE_STEP * hurst)
    fastest = weights[..., last:-1].sum(axis=-1) + geometric_tail - noise_ratio / 2
    return np.concatenate([weights[..., :last], fastest[..., None]], axis=-1)


def loadings_on_grid(plan: Plan, inverse: Precision, halves: np.ndarray) -> np.ndarray:
    """Return each series' loadings on the exponentials, of shape (grid, 2, series, rates)."""
    by_half = halves.swapaxes(0, 1)
    if len(halves) < plan.columns.shape[-1]:  # scale whichever factor is the smaller
        return (by_half * inverse.inverse_spectrum[:, None, None, :]) @ plan.columns
    return by_half @ (plan.columns * inverse.inverse_spectrum[:, None, :, None])


def mean_and_quadratic_on_grid(
    plan: Plan, inverse: Precision, data: Transformed
) -> tuple[np.ndarray, np.ndarray]:
    """Return m and Q of every series at every H of a shared grid, each of shape (grid, series)."""
    loadings = loadings_on_grid(plan, inverse, data.halves)
    corrections = np.einsum("ghbr,ghbr->gb", loadings @ inverse.correction, loadings)
    mean = data.mean + inverse.mean_weights @ data.halves[:, 0].T
    return mean, inverse.inverse_spectrum @ data.power.T + corrections
