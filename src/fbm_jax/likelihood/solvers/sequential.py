"""The sequential solver: any times, gaps and errors, in time linear in the length."""

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.numerics import passes
from fbm_jax.numerics.triangular import log_pivots
from fbm_jax.series.sample import Sample

_POINTS_AT_ONCE = 64  # they share each block's exponentials, but more would leave the processor's cache


class SequentialSolver:
    """Whitens the design and the series of one sample, and sums their products block by block."""

    def __init__(self, sample: Sample, kernel: Kernel) -> None:
        self._sample, self._kernel = sample, kernel

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """See `Solver.gls`."""
        factor = Factor(self._sample.layout, self._kernel, rough)
        columns = np.concatenate([self._sample.increments[rows], self._sample.regressors]).T.copy()
        grids = (points.take(some) for some in pieces(points.size, _POINTS_AT_ONCE))
        return Gls.join([self._gls(factor, grid, columns, len(rows)) for grid in grids], axis=0)

    def _gls(self, factor: Factor, points: Point, columns: Floats, series: int) -> Gls:
        """Regress the first `series` columns on the others, and on the unknown increments' indicators."""
        size, unknown = points.size, self._sample.unknown
        known = len(columns) - unknown
        p = columns.shape[1] - series + unknown

        def block(rows: slice) -> Floats:
            if rows.stop <= known:
                return columns[rows]
            indicators = np.eye(rows.stop - rows.start, rows.stop - known, rows.start - known)
            return np.hstack([columns[rows], indicators])

        log_det, own, products = np.zeros(size), np.zeros((size, series)), np.zeros((size, series + p, p))
        for step, white in factor.whiten(points, block):
            width = white.shape[2]
            log_det += log_pivots(step.factor).sum(axis=1)
            own += np.einsum("gns,gns->gs", white[..., :series], white[..., :series])
            products[:, :width, : width - series] += white.mT @ white[..., series:]
            passes.report(step.rows.stop / len(columns))
        design = np.roll(products[:, series:], unknown, axis=1)
        products = np.roll(np.concatenate([design, products[:, :series]], axis=1), unknown, axis=2)
        return gls_from_products(log_det, products, own)
