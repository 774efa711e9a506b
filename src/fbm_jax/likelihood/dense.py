"""The Cholesky solver: any layout, O(N³). It shares no formula with the spectral solver."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import lapack, solve_triangular

from fbm_jax.errors import InputError
from fbm_jax.likelihood.sample import Sample
from fbm_jax.likelihood.solver import Gls, gls_from_products

_PAIRS_AT_ONCE = 2**14  # keeps the temporaries in the processor's cache
_MOST_ROWS = 48  # short blocks skip most of the triangle that is not needed


class DenseSolver:
    """Factorises the covariance of the observed increments."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        count = sample.layout.count
        self._starts, self._ends = sample.layout.spans
        self._design = np.concatenate(
            [sample.regressors, np.eye(sample.unknown, count, count - sample.unknown)]
        )

    def gls(self, hurst: np.ndarray, noise_ratio: np.ndarray, rows: np.ndarray) -> Gls:
        """See `Solver.gls`."""
        p = len(self._design)
        columns = np.concatenate([self._design, self._sample.increments[rows]]).T
        white, pivots = np.empty((len(hurst), *columns.shape)), np.empty((len(hurst), len(columns)))
        distinct = np.unique(hurst)
        logs = list(self._log_blocks()) if len(distinct) > 1 else None  # too large to keep between calls
        for value in distinct:
            covariance = self._covariance(value, logs)
            for i in np.flatnonzero(hurst == value):
                factor = self._factor(covariance, noise_ratio[i])
                white[i], pivots[i] = lapack.dtrtrs(factor, columns, lower=True)[0], factor.diagonal()
        products = white.mT @ white[..., :p]
        own = (white[..., p:] ** 2).sum(axis=1)
        return gls_from_products(2 * np.log(pivots).sum(axis=1), products[:, :p], products[:, p:], own)

    survey = gls

    def innovations(self, hurst: float, noise_ratio: float, x: np.ndarray, memory: int | None) -> np.ndarray:
        """See `Solver.innovations`."""
        return solve_triangular(self.factor(hurst, noise_ratio), x, lower=True)

    def conditionals(self, hurst: float, noise_ratio: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Solver.conditionals`."""
        whitener = lapack.dtrtri(self.factor(hurst, noise_ratio), lower=True)[0]
        return whitener.T @ (whitener @ x), (whitener**2).sum(axis=0)

    def factor(self, hurst: float, noise_ratio: float) -> np.ndarray:
        """Return the lower Cholesky factor of T."""
        return self._factor(self._covariance(hurst), noise_ratio)

    def _factor(self, covariance: np.ndarray, noise_ratio: float) -> np.ndarray:
        matrix = covariance.copy(order="F")
        if noise_ratio:
            index = np.arange(len(matrix))
            matrix[index, index] += 2 * noise_ratio
            matrix[index[1:], index[:-1]] -= noise_ratio * (self._starts[1:] == self._ends[:-1])
        factor, failed_at = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if failed_at:
            raise InputError(
                f"The times around observation {failed_at} are too close together for float64 to tell "
                "their values apart. Merge or drop the nearly repeated times."
            )
        return factor

    def _covariance(self, hurst: float, blocks: Iterable[np.ndarray] | None = None) -> np.ndarray:
        """Return a matrix whose lower triangle is the covariance of the increments."""
        count = len(self._starts)
        upper = np.zeros((count, count))
        for logs in blocks or self._log_blocks():
            rows, first = logs.shape[1], count - logs.shape[2]
            outer, early, late, joint = 2 * hurst * logs
            early, late = np.expm1(early), np.expm1(late)
            second_difference = early * late + (1 + early) * (1 + late) * np.expm1(joint)
            upper[first : first + rows, first:] = np.exp(outer) * second_difference / 2
        np.fill_diagonal(upper, (self._ends - self._starts) ** (2 * hurst))
        return upper.T

    def _log_blocks(self) -> Iterator[np.ndarray]:
        count = len(self._starts)
        rows = max(1, min(_PAIRS_AT_ONCE // count, _MOST_ROWS))
        return (self._logs(first, first + rows) for first in range(0, count, rows))

    def _logs(self, first: int, stop: int) -> np.ndarray:
        """Return the logs from which the covariances of some spans with all later ones follow.

        For spans of lengths a and b that lie d apart, with D = d + a + b and p = 2H, twice the
        covariance is D^p − (d + a)^p − (d + b)^p + d^p. That cancels when the spans are far
        apart. It equals D^p (AB + (1 + A)(1 + B)C), where 1 + A = (1 − a/D)^p,
        1 + B = (1 − b/D)^p and 1 + C = (1 − ab / ((d + a)(d + b)))^p, and this does not.
        """
        lengths = self._ends - self._starts
        a, b = lengths[first:stop, None], lengths[first:]
        d = np.maximum(self._starts[first:] - self._ends[first:stop, None], 0)
        with np.errstate(divide="ignore"):  # neighbours have d = 0, and then C = −1
            joint = -np.log1p(a * b / (d * (d + a + b)))
        return np.stack([np.log(d + a + b), -np.log1p(a / (d + b)), -np.log1p(b / (d + a)), joint])
