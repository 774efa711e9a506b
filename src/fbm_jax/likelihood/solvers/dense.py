"""The Cholesky solver: any layout, O(N³). It shares no formula with the spectral solver."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from fbm_jax.arrays import Floats, Ints
from fbm_jax.data.sample import Sample
from fbm_jax.errors import InputError
from fbm_jax.likelihood.solvers.interface import Gls, gls_from_products
from fbm_jax.process.model import CovarianceModel, Point


class DenseSolver:
    """Factorises the covariance of the observed increments."""

    def __init__(self, sample: Sample, model: CovarianceModel) -> None:
        self._sample, self._model = sample, model
        count = sample.layout.count
        indicators = np.eye(sample.unknown, count, count - sample.unknown)
        self._design = np.concatenate([sample.regressors, indicators])

    def gls(self, points: Point, rows: Ints) -> Gls:
        """See `Solver.gls`."""
        p, size = len(self._design), len(points.hurst)
        columns = np.concatenate([self._design, self._sample.increments[rows]]).T
        white, pivots = np.empty((size, *columns.shape)), np.empty((size, len(columns)))
        for i, matrix in self._model.matrices(self._sample.layout.spans, points):
            factor = _cholesky(matrix)
            white[i], pivots[i] = lapack.dtrtrs(factor, columns, lower=True)[0], factor.diagonal()
        products = white.mT @ white[..., :p]
        own = (white[..., p:] ** 2).sum(axis=1)
        return gls_from_products(2 * np.log(pivots).sum(axis=1), products[:, :p], products[:, p:], own)

    survey = gls

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """See `Solver.innovations`."""
        return solve_triangular(self.factor(point), x, lower=True)

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """See `Solver.conditionals`."""
        whitener = lapack.dtrtri(self.factor(point), lower=True)[0]
        return whitener.T @ (whitener @ x), (whitener**2).sum(axis=0)

    def factor(self, point: Point) -> Floats:
        """Return the lower Cholesky factor of T at one point."""
        _, matrix = next(self._model.matrices(self._sample.layout.spans, point.map(np.atleast_1d)))
        return _cholesky(matrix)


def _cholesky(matrix: Floats) -> Floats:
    factor, failed_at = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed_at:
        raise InputError(
            f"The times around observation {failed_at} are too close together for float64 to tell "
            "their values apart. Merge or drop the nearly repeated times."
        )
    return factor
