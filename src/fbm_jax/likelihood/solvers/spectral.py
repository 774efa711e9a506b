"""The spectral solver: consecutive equal steps, from one FFT."""

import threading
from functools import lru_cache

import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.data.sample import Sample
from fbm_jax.likelihood.solvers.fourier import lattice
from fbm_jax.likelihood.solvers.fourier.bands import gather
from fbm_jax.likelihood.solvers.fourier.plan import plan_for
from fbm_jax.likelihood.solvers.fourier.precision import (
    Precision,
    inner_products,
    mean_and_quadratic_on_grid,
    precision,
    solve,
)
from fbm_jax.likelihood.solvers.fourier.transform import Halves, Transformed, transform, transform_rows
from fbm_jax.likelihood.solvers.interface import Gls, gls_from_products
from fbm_jax.process.model import CovarianceModel, Point

_CACHE_BYTES = 96 * 2**20
_WHITTLE_STARTS = 100  # shorter series can have a second mode that only the exact likelihood shows
_EVALUATIONS_AT_ONCE = 1024  # keeps the temporaries in the processor's cache


def _bytes(inverse: Precision) -> int:
    return sum(part.nbytes for part in inverse)


@cached(
    LRUCache(_CACHE_BYTES, getsizeof=_bytes),
    key=lambda n, model, points: (n, model, points.hurst.tobytes(), points.ratio.tobytes()),
    lock=threading.Lock(),
)
def _shared_precision(n: int, model: CovarianceModel, points: Point) -> Precision:
    return precision(plan_for(n), model, points)


@lru_cache(maxsize=64)
def _whittle_terms(n: int, model: CovarianceModel, hurst: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """Return the inverse spectrum, log det T and v by Whittle's approximation, at ν = 0."""
    plan, points = plan_for(n), Point.at(np.array(hurst))
    spectrum, variance = model.spectrum(plan.omega, points), model.variance(n, points) / n**2
    return 1 / spectrum, np.log(spectrum) @ plan.multiplicity + np.log(n * variance), variance


class SpectralSolver:
    """Transforms the data once, when first needed. After that a value of H costs the same at any length."""

    def __init__(self, sample: Sample, model: CovarianceModel) -> None:
        self._sample, self._model, self._n = sample, model, sample.layout.count
        self._drift_alone = sample.drift and not len(sample.covariates)

    @lazy
    def _data(self) -> Transformed[np.ndarray]:
        """The transformed series."""
        return transform_rows(self._sample.increments)

    @lazy
    def _design(self) -> Transformed[np.ndarray]:
        """The transformed regressors."""
        return transform(self._sample.regressors)

    @lazy
    def _cross_power(self) -> Floats:
        """The cross-periodograms of the regressors, then the series, with each regressor."""
        columns = np.fft.rfft(self._sample.regressors)
        series = np.concatenate([columns, np.fft.rfft(self._sample.increments)])
        power = np.empty((len(series), len(columns), self._data.power.shape[1]))
        for j, column in enumerate(columns):
            power[:, j] = gather(series.real * column.real + series.imag * column.imag, self._n) / self._n
        return power

    def precision(self, points: Point) -> Precision:
        """Return T⁻¹ on a grid. It does not depend on the data, so all solvers share recent grids."""
        return _shared_precision(self._n, self._model, points)

    def gls(self, points: Point, rows: Ints) -> Gls:
        """See `Solver.gls`."""
        inverse = self.precision(points)
        if not self._drift_alone:
            return gls_from_products(inverse.log_det, *self.products(inverse, rows))
        mean, quadratic = self._mean_and_quadratic(inverse, rows)
        return _on_drift(mean, quadratic, inverse.log_det, inverse.mean_variance)

    def survey(self, points: Point, rows: Ints) -> Gls:
        """See `Solver.survey`. In a long series Whittle's approximation will do, and it needs no matrices."""
        if self._n < _WHITTLE_STARTS or not self._drift_alone or points.ratio.any():
            return self.gls(points, rows)
        inverse_spectrum, log_det, variance = _whittle_terms(
            self._n, self._model, tuple(points.hurst.tolist())
        )
        quadratic = inverse_spectrum @ self._data.power[rows].T
        return _on_drift(np.zeros(quadratic.shape), quadratic, log_det, variance)

    def _mean_and_quadratic(self, inverse: Precision, rows: Ints) -> Floats:
        """Return m and Q, each of shape (grid, rows)."""
        points, plan = len(inverse.log_det), plan_for(self._n)
        data = Transformed(*(field[rows] for field in self._data))
        result, step = np.empty((2, points, len(rows))), max(1, _EVALUATIONS_AT_ONCE // len(rows))
        for first in range(0, points, step):
            some = slice(first, first + step)
            result[:, some] = mean_and_quadratic_on_grid(plan, inverse.take(some), data)
        return result

    def products(self, inverse: Precision, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return X'T⁻¹X, x'T⁻¹X and x'T⁻¹x."""
        mean, quadratic = self._mean_and_quadratic(inverse, rows)
        own = quadratic + mean**2 / inverse.mean_variance[:, None]
        p = self._sample.drift + len(self._sample.covariates)
        if p == 0:
            return np.empty((len(own), 0, 0)), np.empty((*own.shape, 0)), own
        power = self._cross_power[np.concatenate([np.arange(p), p + rows])]
        circulant_part = np.tensordot(inverse.inverse_spectrum, power, axes=(1, 2))
        design = Halves(self._design.mean, self._design.halves)
        both = inner_products(self._n, inverse, self.design_and_data(rows), design, circulant_part)
        return both[:, :p], both[:, p:], own

    def design_and_data(self, rows: Ints) -> Halves:
        """Return the sample means and halves of the regressors followed by the series `rows`."""
        return Halves(
            np.concatenate([self._design.mean, self._data.mean[rows]]),
            np.concatenate([self._design.halves, self._data.halves[rows]]),
        )

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """See `Solver.innovations`. x may also be a matrix of series."""
        covariance = self._model.autocovariance(min(self._n, memory or self._n), point)
        return lattice.innovations(covariance, np.atleast_2d(x)).reshape(x.shape)

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """See `Solver.conditionals`. x may also be a matrix of series."""
        inverse = precision(plan_for(self._n), self._model, point.map(np.atleast_1d))
        solved = solve(inverse, np.vstack([np.eye(1, self._n), x]))
        # Gohberg and Semencul: the first column of a Toeplitz inverse gives its whole diagonal.
        squares = solved[0] ** 2
        diagonal = np.cumsum(squares - np.append(0, squares[:0:-1])) / solved[0, 0]
        return solved[1:].reshape(x.shape), diagonal


def _on_drift(mean: Floats, quadratic: Floats, log_det: Floats, variance: Floats) -> Gls:
    """Return the four numbers as the regression on a drift alone."""
    return Gls(
        quadratic=quadratic,
        log_det=log_det,
        design_log_det=-np.log(variance),
        coefficients=mean[..., None],
        covariance=variance[:, None, None],
    )
