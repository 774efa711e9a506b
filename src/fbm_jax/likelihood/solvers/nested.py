"""The nested solver: series of different lengths on one grid, each with holes of its own.

The Cholesky factor for the longest grid holds those of all shorter ones. So one pass whitens every
series and every spike, and each sample then ignores the rows past its end.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.likelihood.solvers.stacks import DRIFT, Stack, Stacks, distinct_codes
from fbm_jax.numerics.triangular import log_pivots
from fbm_jax.series.sample import Layout, Sample

_WHITE_VALUES = 2**22  # bounds the whitened columns, over the points that are taken together
_SHORT = 128  # up to this many steps, it is quickest to form the whole inverse of the factor
_VALUES_AT_ONCE = 2**19  # in a piece of a stack; smaller ones spend their time in Python


class NestedSolver:
    """Solves samples that lie on a grid."""

    def __init__(self, samples: Sequence[Sample], kernel: Kernel) -> None:
        self._samples, self._kernel = samples, kernel

    @lazy
    def _stacks(self) -> Stacks:
        return Stacks(self._samples)

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """See `Solver.gls`."""
        results = self._results(points, self._stacks.holding(rows), rough)
        return self._stacks.collect(points.size, rows, results)

    def _results(self, points: Point, stacks: list[Stack], rough: bool) -> Iterator[tuple[slice, Ints, Gls]]:
        codes = distinct_codes(stacks)
        own = np.concatenate([stack.own.ravel() for stack in stacks])
        lengths = np.concatenate([stack.steps.repeat(stack.own.shape[1]) for stack in stacks])
        order = np.argsort(-lengths, kind="stable")
        n = int(lengths.max())
        columns = np.concatenate([_shared_columns(codes, n), self._stacks.filled[own[order], :n]])
        lengths = np.append(np.full(len(codes), n), lengths[order])
        column_of = np.empty(len(self._stacks.filled), dtype=int)
        column_of[own[order]] = len(codes) + np.arange(len(own))
        chosen = [np.hstack([codes.searchsorted(stack.shared), column_of[stack.own]]) for stack in stacks]

        for some in pieces(points.size, _WHITE_VALUES / (columns.size + n * min(n, _SHORT))):
            white, pivots = self._whiten(points.take(some), columns, lengths, rough)
            log_dets = pivots.cumsum(axis=1)
            for stack, wanted in zip(stacks, chosen, strict=True):
                size = len(white) * wanted.shape[1] * stack.steps.mean()
                for samples in pieces(len(wanted), _VALUES_AT_ONCE / size):
                    part = stack.take(samples)
                    own_columns = white[..., : part.steps[-1]][:, wanted[samples]]
                    yield some, part.rows, _solve(part, own_columns, log_dets)

    def _whiten(self, points: Point, rows: Floats, lengths: Ints, rough: bool) -> tuple[Floats, Floats]:
        """Return the whitened rows, whose `lengths` fall, and each step's share of log det T."""
        size, n = points.size, rows.shape[1]
        if 2 <= n <= _SHORT:
            whiteners, variances = _levinson(self._kernel.autocovariance(n, points))
            return rows @ whiteners.mT, np.log(variances)
        white = np.zeros((size, *rows.shape))
        pivots = np.empty((size, n))
        factor = Factor(Layout(n), self._kernel, rough)
        blocks = factor.whiten(points, lambda steps: rows[: (lengths > steps.start).sum(), steps].T)
        for step, errors in blocks:
            white[:, : errors.shape[2], step.rows] = errors.mT
            pivots[:, step.rows] = log_pivots(step.factor)
        return white, pivots


def _levinson(autocovariances: Floats) -> tuple[Floats, Floats]:
    """Return L⁻¹ and the one-step errors' variances for each autocovariance, in O(n²)."""
    size, n = autocovariances.shape
    filters = np.zeros((size, n, n))
    variances = np.empty((size, n))
    filters[:, 0, 0] = 1
    variances[:, 0] = autocovariances[:, 0]
    for k in range(1, n):
        last = filters[:, k - 1, :k]
        reflection = np.vecdot(last, autocovariances[:, 1 : k + 1]) / variances[:, k - 1]
        filters[:, k, 1 : k + 1] = last
        filters[:, k, :k] -= reflection[:, None] * last[:, ::-1]
        variances[:, k] = variances[:, k - 1] * (1 - reflection) * (1 + reflection)
    filters /= np.sqrt(variances)[..., None]
    return filters, variances


def _shared_columns(codes: Ints, n: int) -> Floats:
    """Return the series that the codes stand for."""
    steps = np.arange(n)
    codes = codes[:, None]
    return 1.0 * ((steps == codes // 2) | (codes == DRIFT)) - (codes % 2) * (steps == codes // 2 + 1)


def _solve(stack: Stack, white: Floats, log_dets: Floats) -> Gls:
    """Return the regressions of a stack, given its whitened columns as (grid, sample, column, step)."""
    shortest = stack.steps[0]
    design = white.shape[2] - stack.rows.shape[1]
    white[..., shortest:] *= (np.arange(shortest, white.shape[3]) < stack.steps[:, None])[:, None]
    series = white[:, :, design:]
    products = white @ white[:, :, :design].mT
    return gls_from_products(log_dets[:, stack.steps - 1], products, np.vecdot(series, series), stack.holes)
