"""The inverse covariance T⁻¹ of the increments, as a circulant plus a small correction."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.fourier.bands import spread
from fbm_jax.likelihood.solvers.fourier.plan import Plan, plan_for
from fbm_jax.likelihood.solvers.fourier.transform import Transformed, halves_to_coefficients, transform_rows

# Rounding hides a smaller share of the sample mean's variance. Only full blur with a fast pull gets there.
_LEAST_SHARE = 1e-12


class Precision(NamedTuple):
    """T⁻¹ at one or more points.

    Attributes:
        inverse_spectrum: The circulant's inverse eigenvalue at each node.
        correction: Woodbury's middle matrix for each half, of shape (..., 2, rates, rates).
        mean_weights: Takes the even half of a series to its GLS mean minus its sample mean.
        log_det: log det T.
        mean_variance: v = 1 / 1'T⁻¹1.
        plan: The one that all of this is for.
    """

    inverse_spectrum: Floats
    correction: Floats
    mean_weights: Floats
    log_det: Floats
    mean_variance: Floats
    plan: Plan

    def take(self, points: slice | Ints) -> "Precision":
        """Return T⁻¹ at some of the points."""
        return Precision._make([*(field[points] for field in self.arrays), self.plan])

    @property
    def arrays(self) -> tuple[Floats, ...]:
        """All fields but the plan."""
        return self[:-1]


def precision(n: int, kernel: Kernel, points: Point) -> Precision:
    """Return T⁻¹ for n unit steps."""
    plan = plan_for(n, fine=True) if kernel.process.needs_fine_rates else plan_for(n)
    spectrum = kernel.spectrum(plan.omega, points)
    inverse_spectrum = 1 / spectrum
    weights = kernel.exponential_weights(plan.rule, points) * plan.wrapping / 2  # the two halves share each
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
    of_sample_mean = kernel.displacement(np.array([plan.n], float), points)[..., 0] / plan.n**2
    mean_variance = np.maximum(of_sample_mean - explained, _LEAST_SHARE * of_sample_mean)
    mean_weights = (response[..., 0, :] @ plan.columns[0].T) * inverse_spectrum
    circulant_log_det = np.log(spectrum) @ plan.multiplicity
    return Precision(
        inverse_spectrum=inverse_spectrum,
        correction=correction,
        mean_weights=mean_weights,
        log_det=circulant_log_det + core_log_det.sum(axis=-1) + np.log(plan.n * mean_variance),
        mean_variance=mean_variance,
        plan=plan,
    )


def _invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses and log-determinants. One LU gives both, at a third of numpy.linalg's cost."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    inverses = np.empty_like(flat)
    pivots = np.empty(flat.shape[:2])
    for i, matrix in enumerate(flat):
        factors, order, _ = lapack.dgetrf(matrix.T)
        pivots[i] = factors.diagonal()
        inverses[i] = lapack.dgetri(factors, order, overwrite_lu=True)[0].T
    return inverses.reshape(matrices.shape), np.log(abs(pivots)).sum(axis=1).reshape(matrices.shape[:-2])


def _loadings(plan: Plan, inverse: Precision, halves: Floats, out: Floats | None = None) -> Floats:
    """Return each series' loadings on the exponentials, of shape (grid, 2, series, rates)."""
    by_half = halves.swapaxes(0, 1)
    if len(halves) < plan.columns.shape[-1]:  # scale whichever factor is the smaller
        return np.matmul(by_half * inverse.inverse_spectrum[:, None, None, :], plan.columns, out=out)
    return np.matmul(by_half, plan.columns * inverse.inverse_spectrum[:, None, :, None], out=out)


def mean_and_quadratic(
    plan: Plan, inverse: Precision, data: Transformed[np.ndarray]
) -> tuple[Floats, Floats]:
    """Return m and Q of every series at every point, each of shape (grid, series)."""
    loadings = _loadings(plan, inverse, data.halves)
    corrections = np.einsum("ghbr,ghbr->gb", loadings @ inverse.correction, loadings)
    mean = data.mean + inverse.mean_weights @ data.halves[:, 0].T
    return mean, inverse.inverse_spectrum @ data.power.T + corrections


def low_rank_factors(inverse: Precision, mean: Floats, halves: Floats) -> tuple[Floats, Floats]:
    """Return two factors (grid, series, rank). a'T⁻¹b is the circulant's share plus a's left · b's right."""
    plan = inverse.plan
    shape = len(inverse.log_det), len(mean)
    rates = plan.columns.shape[-1]
    left, right = factors = np.empty((2, *shape, 2 * rates + 1))
    corrected, loadings = factors[..., :-1].reshape(2, *shape, 2, rates).swapaxes(2, 3)  # views, by half
    np.matmul(_loadings(plan, inverse, halves, out=loadings), inverse.correction, out=corrected)
    right[..., -1] = means = mean + inverse.mean_weights @ halves[:, 0].T
    left[..., -1] = means / inverse.mean_variance[:, None]
    return left, right


def own_low_rank_factors(inverse: Precision, mean: Floats, halves: Floats) -> tuple[Floats, Floats]:
    """Return `low_rank_factors` of series that differ from point to point, and so have that axis first."""
    loadings = (halves.swapaxes(1, 2) * inverse.inverse_spectrum[:, None, None]) @ inverse.plan.columns
    means = (mean + np.vecdot(halves[:, :, 0], inverse.mean_weights[:, None]))[..., None]
    corrected = loadings @ inverse.correction
    left = np.concatenate([*corrected.swapaxes(0, 1), means / inverse.mean_variance[:, None, None]], axis=2)
    return left, np.concatenate([*loadings.swapaxes(0, 1), means], axis=2)


def _low_rank_forms(inverse: Precision, mean: Floats, halves: Floats) -> tuple[Floats, Floats]:
    """Return the low-rank share of a'T⁻¹b for some series a, as weights on b's mean and on its halves.

    They have the shapes (grid, series) and (grid, series, 2, nodes).
    """
    plan = inverse.plan
    corrected = _loadings(plan, inverse, halves) @ inverse.correction
    on_halves = (corrected @ plan.columns.mT).swapaxes(1, 2) * inverse.inverse_spectrum[:, None, None]
    on_mean = (mean + inverse.mean_weights @ halves[:, 0].T) / inverse.mean_variance[:, None]
    on_halves[:, :, 0] += on_mean[..., None] * inverse.mean_weights[:, None]
    return on_mean, on_halves


def linear_forms(inverse: Precision, mean: Floats, values: Floats) -> Floats:
    """Return a'T⁻¹b as weights on b's mean and then on its flattened halves: (grid, series, 1 + 2 nodes).

    Each series a is smooth in frequency, so that its halves are their `values` at the nodes times the
    multiplicity.
    """
    on_mean, on_halves = _low_rank_forms(inverse, mean, values * inverse.plan.multiplicity)
    on_halves += values * inverse.inverse_spectrum[:, None, None]
    return np.concatenate([on_mean[..., None], on_halves.reshape(*on_mean.shape, -1)], axis=2)


def solve(inverse: Precision, x: Floats) -> Floats:
    """Return T⁻¹x for each row of x, at the one point of `inverse`. It is the gradient of x'T⁻¹x / 2."""
    n = x.shape[1]
    (on_mean,), (on_halves,) = _low_rank_forms(inverse, *transform_rows(x)[:2])
    circulant_part = np.fft.rfft(x) * spread(inverse.inverse_spectrum[0], n)
    coefficients = circulant_part + halves_to_coefficients(on_halves, n)
    coefficients[:, 0] = on_mean
    return np.fft.irfft(coefficients, n)
