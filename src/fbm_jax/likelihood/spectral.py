"""The spectral solver: consecutive equal steps, from one FFT."""

import threading
from functools import cached_property, lru_cache

import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.likelihood import lattice
from fbm_jax.likelihood.bands import gather, spread
from fbm_jax.likelihood.plan import plan_for
from fbm_jax.likelihood.precision import Precision, loadings_on_grid, mean_and_quadratic_on_grid, precision
from fbm_jax.likelihood.sample import Sample
from fbm_jax.likelihood.solver import Gls, gls_from_products
from fbm_jax.likelihood.transform import Transformed, halves_to_coefficients, transform
from fbm_jax.process.covariance import autocovariance
from fbm_jax.process.spectrum import spectral_density

_CACHE_BYTES = 96 * 2**20
_WHITTLE_STARTS = 100  # shorter series can have a second mode that only the exact likelihood shows
# Both sizes keep the temporaries in the processor's cache.
_VALUES_AT_ONCE = 2**16
_EVALUATIONS_AT_ONCE = 1024


def _bytes(inverse: Precision) -> int:
    return sum(part.nbytes for part in inverse)


@cached(
    LRUCache(_CACHE_BYTES, getsizeof=_bytes),
    key=lambda n, hurst, noise_ratio: (n, hurst.tobytes(), noise_ratio.tobytes()),
    lock=threading.Lock(),
)
def shared_precision(n: int, hurst: np.ndarray, noise_ratio: np.ndarray) -> Precision:
    """Return T⁻¹ on a grid. It does not depend on the data, so recent grids are kept."""
    return precision(plan_for(n), hurst, noise_ratio)


@lru_cache(maxsize=64)
def _whittle_terms(n: int, hurst: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    spectrum = spectral_density(plan_for(n).omega, np.array(hurst))
    return 1 / spectrum, np.log(spectrum) @ plan_for(n).multiplicity


def transform_rows(x: np.ndarray) -> Transformed:
    """Transform a matrix of series a few rows at a time."""
    rows = max(1, _VALUES_AT_ONCE // x.shape[1])
    if len(x) <= rows:
        return transform(x)
    parts = [transform(x[first : first + rows]) for first in range(0, len(x), rows)]
    return Transformed(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def inner_products(
    n: int,
    inverse: Precision,
    left: tuple[np.ndarray, np.ndarray],
    right: tuple[np.ndarray, np.ndarray],
    circulant_part: np.ndarray,
) -> np.ndarray:
    """Return a'T⁻¹b for two sets of series, each given as its sample means and halves."""
    (left_means, left_loadings), (right_means, right_loadings) = (
        (mean + inverse.mean_weights @ halves[:, 0].T, loadings_on_grid(plan_for(n), inverse, halves))
        for mean, halves in (left, right)
    )
    corrected = left_loadings @ inverse.correction
    left_factor = [corrected[:, 0], corrected[:, 1], (left_means / inverse.mean_variance[:, None])[..., None]]
    right_factor = [right_loadings[:, 0], right_loadings[:, 1], right_means[..., None]]
    return circulant_part + np.concatenate(left_factor, axis=-1) @ np.concatenate(right_factor, axis=-1).mT


def solve(inverse: Precision, x: np.ndarray) -> np.ndarray:
    """Return T⁻¹x for each row of x, at the one H of `inverse`. It is the gradient of x'T⁻¹x / 2."""
    n, data = x.shape[1], transform_rows(x)
    plan = plan_for(n)
    corrected = (loadings_on_grid(plan, inverse, data.halves) @ inverse.correction)[0]
    weights = (corrected @ plan.columns.mT).swapaxes(0, 1) * inverse.inverse_spectrum[0]
    total = (data.mean + data.halves[:, 0] @ inverse.mean_weights[0]) / inverse.mean_variance[0]
    weights[:, 0] += total[:, None] * inverse.mean_weights[0]
    coefficients = np.fft.rfft(x) * spread(inverse.inverse_spectrum[0], n) + halves_to_coefficients(
        weights, n
    )
    coefficients[:, 0] = total
    return np.fft.irfft(coefficients, n)


class SpectralSolver:
    """Transforms the data once, when first needed. After that a value of H costs the same at any length."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._n = sample, sample.layout.count

    @cached_property
    def data(self) -> Transformed:
        """The transformed series."""
        return transform_rows(self._sample.increments)

    @cached_property
    def design(self) -> Transformed:
        """The transformed regressors."""
        return transform(self._sample.regressors)

    @cached_property
    def _cross_power(self) -> np.ndarray:
        """The cross-periodograms of the regressors, then the series, with each regressor."""
        columns = np.fft.rfft(self._sample.regressors)
        series = np.concatenate([columns, np.fft.rfft(self._sample.increments)])
        power = np.empty((len(series), len(columns), self.data.power.shape[1]))
        for j, column in enumerate(columns):
            power[:, j] = gather(series.real * column.real + series.imag * column.imag, self._n) / self._n
        return power

    def gls(self, hurst: np.ndarray, noise_ratio: np.ndarray, rows: np.ndarray) -> Gls:
        """See `Solver.gls`."""
        inverse = shared_precision(self._n, hurst, noise_ratio)
        if len(self._sample.covariates) or not self._sample.drift:
            return gls_from_products(inverse.log_det, *self.products(inverse, rows))
        mean, quadratic = self.mean_and_quadratic(inverse, rows)
        variance = inverse.mean_variance
        return Gls(quadratic, inverse.log_det, -np.log(variance), mean[..., None], variance[:, None, None])

    def survey(self, hurst: np.ndarray, noise_ratio: np.ndarray, rows: np.ndarray) -> Gls:
        """See `Solver.survey`. In a long series Whittle's approximation will do, and it needs no matrices."""
        if (
            self._n < _WHITTLE_STARTS
            or len(self._sample.covariates)
            or not self._sample.drift
            or noise_ratio.any()
        ):
            return self.gls(hurst, noise_ratio, rows)
        inverse_spectrum, log_det = _whittle_terms(self._n, tuple(hurst.tolist()))
        quadratic, variance = inverse_spectrum @ self.data.power[rows].T, self._n ** (2 * hurst - 2)
        mean = np.zeros((*quadratic.shape, 1))
        return Gls(
            quadratic, log_det + np.log(self._n * variance), -np.log(variance), mean, variance[:, None, None]
        )

    def mean_and_quadratic(self, inverse: Precision, rows: np.ndarray) -> np.ndarray:
        """Return m and Q, each of shape (grid, rows)."""
        points, plan = len(inverse.log_det), plan_for(self._n)
        data = Transformed(*(field[rows] for field in self.data))
        result, step = np.empty((2, points, len(rows))), max(1, _EVALUATIONS_AT_ONCE // len(rows))
        for first in range(0, points, step):
            some = Precision(*(field[first : first + step] for field in inverse))
            result[:, first : first + step] = mean_and_quadratic_on_grid(plan, some, data)
        return result

    def products(self, inverse: Precision, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return X'T⁻¹X, x'T⁻¹X and x'T⁻¹x."""
        mean, quadratic = self.mean_and_quadratic(inverse, rows)
        own = quadratic + mean**2 / inverse.mean_variance[:, None]
        p = self._sample.drift + len(self._sample.covariates)
        if p == 0:
            return np.empty((len(own), 0, 0)), np.empty((*own.shape, 0)), own
        power = self._cross_power[np.concatenate([np.arange(p), p + rows])]
        circulant_part = np.tensordot(inverse.inverse_spectrum, power, axes=(1, 2))
        both = inner_products(self._n, inverse, self.design_and_data(rows), self.design[:2], circulant_part)
        return both[:, :p], both[:, p:], own

    def design_and_data(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample means and halves of the regressors followed by the series `rows`."""
        return (
            np.concatenate([self.design.mean, self.data.mean[rows]]),
            np.concatenate([self.design.halves, self.data.halves[rows]]),
        )

    def innovations(self, hurst: float, noise_ratio: float, x: np.ndarray, memory: int | None) -> np.ndarray:
        """See `Solver.innovations`. x may also be a matrix of series."""
        covariance = autocovariance(min(self._n, memory or self._n), np.float64(hurst))
        covariance[:2] += 2 * noise_ratio, -noise_ratio
        return lattice.innovations(covariance, np.atleast_2d(x)).reshape(x.shape)

    def conditionals(self, hurst: float, noise_ratio: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.conditionals`. x may also be a matrix of series."""
        inverse = precision(plan_for(self._n), np.array([hurst]), np.array([noise_ratio]))
        solved = solve(inverse, np.vstack([np.eye(1, self._n), x]))
        # Gohberg and Semencul: the first column of a Toeplitz inverse gives its whole diagonal.
        squares = solved[0] ** 2
        diagonal = np.cumsum(squares - np.append(0, squares[:0:-1])) / solved[0, 0]
        return solved[1:].reshape(x.shape), diagonal
