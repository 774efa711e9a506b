"""The spectral solver: consecutive equal steps, from one FFT."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import Array, Floats, Ints, namespace, pieces, total_bytes
from fbm_jax.caching import lazy
from fbm_jax.kernels.echoes import Echoes
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.fourier import lattice
from fbm_jax.likelihood.solvers.fourier.plan import plan_for
from fbm_jax.likelihood.solvers.fourier.precision import (
    Precision,
    low_rank_factors,
    mean_and_quadratic,
    precision,
    solve,
)
from fbm_jax.likelihood.solvers.fourier.transform import Transformed, cross_power, transform, transform_rows
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recall import Recall, fourier_products, recall_from_products
from fbm_jax.series.sample import Sample

_NO_LAGS = np.empty(0)
_CACHE_BYTES = 96 * 2**20
_WHITTLE_STARTS = 100  # shorter series can have a second mode that only the exact likelihood shows
_EVALUATIONS_AT_ONCE = 1024  # keeps the temporaries in the processor's cache


def _key(n: int, kernel: Kernel, points: Point) -> Hashable:
    return n, kernel, points.key


@cached(
    LRUCache(_CACHE_BYTES, getsizeof=lambda inverse: total_bytes(inverse.arrays)),
    key=_key,
    lock=threading.Lock(),
)
def shared_precision(n: int, kernel: Kernel, points: Point) -> Precision:
    """Return T⁻¹ on a grid. It does not depend on the data, so all solvers share recent grids."""
    return precision(n, kernel, points)


def suits_whittle(sample: Sample, points: Point) -> bool:
    """Return whether Whittle's approximation, which needs no matrices, will do as a rough answer."""
    return _has_drift_alone(sample) and sample.layout.count >= _WHITTLE_STARTS and len(points) == 1


def whittle(n: int, kernel: Kernel, points: Point, power: Floats) -> Gls:
    """Return the totals by Whittle's approximation, given each series' periodogram."""
    inverse_spectrum, log_det, variance = _whittle_terms(n, kernel, points)
    quadratic = inverse_spectrum @ power.T
    return _on_drift(np.zeros(quadratic.shape), quadratic, log_det, variance)


@cached(LRUCache(64), key=_key, lock=threading.Lock())
def _whittle_terms(n: int, kernel: Kernel, points: Point) -> tuple[Floats, Floats, Floats]:
    """Return the inverse spectrum, log det T and v."""
    plan = plan_for(n)
    spectrum = kernel.spectrum(plan.omega, points)
    variance = kernel.displacement(np.array([n], float), points)[:, 0] / n**2
    return 1 / spectrum, np.log(spectrum) @ plan.multiplicity + np.log(n * variance), variance


class SpectralSolver:
    """Transforms the data once, when first needed. After that a value of H costs the same at any length."""

    def __init__(self, sample: Sample, kernel: Kernel) -> None:
        self._sample, self._kernel = sample, kernel
        self._n = sample.layout.count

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
        return cross_power(np.concatenate([columns, np.fft.rfft(self._sample.increments)]), columns, self._n)

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """See `Solver.gls`."""
        if rough and suits_whittle(self._sample, points):
            return whittle(self._n, self._kernel, points, self._data.power[rows])
        inverse = shared_precision(self._n, self._kernel, points)
        mean, quadratic = self._mean_and_quadratic(inverse, rows)
        if _has_drift_alone(self._sample):
            return _on_drift(mean, quadratic, inverse.log_det, inverse.mean_variance)
        own = quadratic + mean**2 / inverse.mean_variance[:, None]
        return gls_from_products(inverse.log_det, self._products(inverse, rows), own)

    def recall(self, points: Point, rows: Ints, fading: Fading | Echoes) -> Recall:
        """Return what the series `rows` leave in the states, at each point."""
        assert isinstance(fading, Fading)
        gls = self.gls(points, rows)
        inverse = shared_precision(self._n, self._kernel, points)
        products = fourier_products(self._n, inverse, fading, *self._with_design(rows))
        recall = recall_from_products(gls.coefficients, gls.factor, products)
        return recall.weighted(fading.weights_with_noise(points))

    def _with_design(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the means and the halves of the design's columns, and then of some series."""
        data, design = self._data, self._design
        return np.append(design.mean, data.mean[rows]), np.concatenate([design.halves, data.halves[rows]])

    def _mean_and_quadratic(self, inverse: Precision, rows: Ints) -> tuple[Floats, Floats]:
        """Return m and Q, each of shape (grid, rows)."""
        plan, points = inverse.plan, len(inverse.log_det)
        means, halves, power = self._data
        data = Transformed(means[rows], halves.take(rows, axis=0), power.take(rows, axis=0))
        if points * len(rows) <= _EVALUATIONS_AT_ONCE:
            return mean_and_quadratic(plan, inverse, data)
        mean, quadratic = np.empty((2, points, len(rows)))
        for some in pieces(points, _EVALUATIONS_AT_ONCE / len(rows)):
            mean[some], quadratic[some] = mean_and_quadratic(plan, inverse.take(some), data)
        return mean, quadratic

    def _products(self, inverse: Precision, rows: Ints) -> Floats:
        """Return X'T⁻¹X above x'T⁻¹X."""
        p = self._sample.drift + len(self._sample.covariates)
        if p == 0:
            return np.empty((len(inverse.log_det), len(rows), 0))
        left, right = low_rank_factors(inverse, *self._with_design(rows))
        power = self._cross_power[np.concatenate([np.arange(p), p + rows])]
        return np.tensordot(inverse.inverse_spectrum, power, axes=(1, 2)) + left @ right[:, :p].mT


@dataclass(frozen=True)
class SpectralPredictor:
    """Predicts consecutive equal steps, in O(N log² N)."""

    kernel: Kernel

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """Return the standardised one-step errors of x, each from at most the last `memory` values."""
        autocovariance = self.kernel.autocovariance(min(len(x), memory or len(x)), point)
        return lattice.innovations(autocovariance, x[None])[0]

    def conditionals(self, point: Point, x: Floats, ar: Floats = _NO_LAGS) -> tuple[Floats, Floats]:
        """Return T⁻¹x and the diagonal of T⁻¹. With `ar`, x is Φy, and y and Φ'T⁻¹Φ take their places."""
        n = len(x)
        taps = np.append(1, -ar)
        inverse = precision(n, self.kernel, point.map(np.atleast_1d))
        first, solved = solve(inverse, np.vstack([np.eye(1, n), x]))
        diagonal = np.zeros(n)
        for lag in range(len(taps)):
            band = inverse_diagonal(first, lag)
            weights = taps[: len(taps) - lag] * taps[lag:] * (2 if lag else 1)
            diagonal += np.correlate(np.pad(band, (0, len(ar))), weights)
        return np.correlate(np.pad(solved, (0, len(ar))), taps), diagonal


def inverse_diagonal(first: Array, lag: int = 0) -> Array:
    """Return the diagonal of T⁻¹ that lies `lag` off the main one, from its `first` column.

    This is Gohberg and Semencul's formula, for any symmetric Toeplitz T.
    """
    xp = namespace(first)
    count = first.shape[-1] - lag
    corner = first[..., :1]
    column = first / corner  # so that its squares cannot overflow
    mirrored = xp.concatenate([xp.zeros_like(corner), column[..., :0:-1]], axis=-1)
    terms = column[..., :count] * column[..., lag:] - mirrored[..., :count] * mirrored[..., lag:]
    return corner * xp.cumsum(terms, axis=-1)


def _has_drift_alone(sample: Sample) -> bool:
    return sample.drift and not len(sample.covariates)


def _on_drift(mean: Floats, quadratic: Floats, log_det: Floats, variance: Floats) -> Gls:
    """Return the four numbers as the regression on a drift alone."""
    return Gls(
        quadratic=quadratic,
        log_det=log_det[:, None],
        design_log_det=-np.log(variance)[:, None],
        coefficients=mean[..., None],
        factor=np.sqrt(variance)[:, None, None, None],
    )
