"""The sequential solver: any times, gaps and errors, in time linear in the length."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.kernels.echoes import Echoes
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recall import Recall, recall_from_products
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
        columns = self._columns(rows)
        p = len(self._sample.regressors)
        parts = []
        for some in pieces(points.size, _POINTS_AT_ONCE):
            log_det, own, products = _sums(
                factor, points.take(some), lambda block: columns[block], slice(p), len(columns)
            )
            parts.append(gls_from_products(log_det, products, own[:, p:]))
        return Gls.join(parts, axis=0)

    def recall(self, points: Point, rows: Ints, states: Fading | Echoes) -> Recall:
        """Return what the series `rows` leave in the states, at each point."""
        layout, columns = self._sample.layout, self._columns(rows)
        p = len(self._sample.regressors)
        ages = layout.duration - layout.spans[1]
        links = states.at(points)

        def with_states(block: slice) -> Floats:
            writes = links.writes(layout.lengths[block], ages[block])
            if (noise := self._kernel.noise) and block.stop == layout.count:
                writes[:, -1, -1] = points[noise.name] * noise.kind.shared_with_next(layout.errors)
            own = np.broadcast_to(columns[block], (points.size, *columns[block].shape))
            return np.concatenate([own, writes], axis=2)

        width = columns.shape[1]
        others = np.r_[:p, width : width + states.count]
        log_det, own, products = _sums(
            Factor(layout, self._kernel), points, with_states, others, len(columns)
        )
        gls = gls_from_products(log_det, products[:, :width, :p], own[:, p:width])
        return recall_from_products(gls.coefficients, gls.factor, products[..., p:])

    def _columns(self, rows: Ints) -> Floats:
        """Return the design, and then some series, as columns."""
        return np.concatenate([self._sample.regressors, self._sample.increments[rows]]).T.copy()


def _sums(
    factor: Factor, points: Point, columns: Callable[[slice], Floats], others: slice | Ints, count: int
) -> tuple[Floats, Floats, Floats]:
    """Return log det T, and each column's product with T⁻¹ and itself, and with T⁻¹ and some `others`."""
    log_det: Floats = np.zeros(())
    own, products = log_det, log_det
    for step, white in factor.whiten(points, columns):
        log_det = log_det + log_pivots(step.factor).sum(axis=1)
        own = own + np.einsum("gns,gns->gs", white, white)
        products = products + white.mT @ white[..., others]
        passes.report(step.rows.stop / count)
    return log_det, own, products
