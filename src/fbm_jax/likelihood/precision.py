"""The inverse covariance T⁻¹ of the increments, as a circulant plus a small correction."""

from typing import NamedTuple

from fbm_jax.arrays import Array, gamma_function, namespace
from fbm_jax.likelihood.inverse import invert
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

    inverse_spectrum: Array
    correction: Array
    mean_weights: Array
    log_det: Array
    mean_variance: Array


def precision(plan: Plan, hurst: Array, noise_ratio: Array) -> Precision:
    """Return T⁻¹ for unit fGn plus the differences of white noise of variance `noise_ratio`."""
    xp = namespace(hurst)
    spectrum = _spectrum(plan, hurst, noise_ratio)
    inverse_spectrum = 1 / spectrum
    weights = _wrap_weights(plan, hurst, noise_ratio)
    signed = xp.stack([weights, -weights], axis=-2)

    weighted = plan.columns.mT * (plan.count * inverse_spectrum)[..., None, None, :]
    gram = weighted @ plan.columns
    identity = xp.eye(gram.shape[-1], dtype=gram.dtype)
    link = (weights * plan.column_means)[..., None, :]
    if plan.mixing is None:
        core_inverse, core_log_det = invert(identity - gram * signed[..., None, :])
        correction = signed[..., None] * core_inverse
    else:
        wrapped, link = (plan.mixing * signed[..., None, :]) @ plan.mixing.mT, link @ plan.mixing[0].T
        core_inverse, core_log_det = invert(identity - gram @ wrapped)
        correction = wrapped @ core_inverse

    # Frequency zero is left out above. Only the even half is correlated with it.
    response = link @ core_inverse[..., 0, :, :]
    explained = ((response @ gram[..., 0, :, :]) * link).sum(axis=(-2, -1))
    mean_variance = plan.n ** (2 * hurst - 2) + 2 * noise_ratio / plan.n**2 - explained
    mean_weights = (response[..., 0, :] @ plan.columns[0].T) * inverse_spectrum
    log_det = xp.log(spectrum) @ plan.count + core_log_det.sum(axis=-1) + xp.log(plan.n * mean_variance)
    return Precision(inverse_spectrum, correction, mean_weights, log_det, mean_variance)


def _spectrum(plan: Plan, hurst: Array, noise_ratio: Array) -> Array:
    differenced_noise = 4 * namespace(hurst).sin(plan.omega / 2) ** 2
    return spectral_density(plan.omega, hurst) + noise_ratio[..., None] * differenced_noise


def _wrap_weights(plan: Plan, hurst: Array, noise_ratio: Array) -> Array:
    """Return the weight of each decaying exponential in what the circulant wraps around."""
    xp = namespace(hurst)
    last = len(plan.column_means) - 1
    # c(H) = H(2H − 1) / Γ(2 − 2H). It changes sign at H = ½, so it stays out of square roots.
    level = hurst * (2 * hurst - 1) * (2 - 2 * hurst) / gamma_function(3 - 2 * hurst)
    weights = level[..., None] * xp.exp(plan.log_weights - 2 * hurst[..., None] * plan.log_rates)
    geometric_tail = weights[..., -1] / -xp.expm1(-2 * RATE_STEP * hurst)
    fastest = weights[..., last:-1].sum(axis=-1) + geometric_tail - noise_ratio / 2
    return xp.concatenate([weights[..., :last], fastest[..., None]], axis=-1)


def mean_and_quadratic(plan: Plan, inverse: Precision, data: Transformed) -> tuple[Array, Array]:
    """Return the GLS mean m and the residual quadratic form Q. The batch shapes broadcast."""
    xp = namespace(data.power)
    filtered = data.halves * inverse.inverse_spectrum[..., None, :]
    loadings = xp.einsum("...hm,hmr->...hr", filtered, plan.columns)
    corrected = xp.einsum("...hr,...hrs->...hs", loadings, inverse.correction)
    quadratic = (data.power * inverse.inverse_spectrum).sum(axis=-1) + (corrected * loadings).sum(
        axis=(-2, -1)
    )
    return data.mean + (data.halves[..., 0, :] * inverse.mean_weights).sum(axis=-1), quadratic


def loadings_on_grid(plan: Plan, inverse: Precision, halves: Array) -> Array:
    """Return each series' loadings on the exponentials, of shape (grid, 2, series, rates)."""
    by_half = halves.swapaxes(0, 1)
    if len(halves) < plan.columns.shape[-1]:  # scale whichever factor is the smaller
        return (by_half * inverse.inverse_spectrum[:, None, None, :]) @ plan.columns
    return by_half @ (plan.columns * inverse.inverse_spectrum[:, None, :, None])


def mean_and_quadratic_on_grid(plan: Plan, inverse: Precision, data: Transformed) -> tuple[Array, Array]:
    """Return m and Q of every series at every H of a shared grid, each of shape (grid, series)."""
    loadings = loadings_on_grid(plan, inverse, data.halves)
    # Not an einsum: jaxlib 0.10.2 miscompiles that when the series are sharded.
    corrections = ((loadings @ inverse.correction) * loadings).sum(axis=(1, 3))
    mean = data.mean + inverse.mean_weights @ data.halves[:, 0].T
    return mean, inverse.inverse_spectrum @ data.power.T + corrections
