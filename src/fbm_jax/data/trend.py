"""The mean's regressors, made orthogonal, and their ordinary least squares fit.

The fit is removed before the solvers see a series, so that a large mean costs them no digits.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.data.sample import Layout

_COLLINEAR = 1e-10


class Collinear(Exception):
    """A regressor adds nothing to the `others`, which come before it. Both are column numbers."""

    def __init__(self, column: int, others: list[int]) -> None:
        self.column, self.others = column, others


def orthogonalise(covariates: Floats, sizes: Floats, layout: Layout, drift: bool) -> tuple[Floats, Floats]:
    """Return the covariates' increments, made orthogonal to the drift and to each other, and a rotation.

    That takes coefficients of the new regressors to those of the given ones. The covariates come as
    columns and return as rows. `sizes` are the magnitudes to which their values were rounded.
    """
    columns = np.column_stack([layout.lengths, covariates]) if drift else covariates
    sizes = np.append(layout.lengths.max(), sizes) if drift else sizes
    sizes = np.where(sizes == 0, 1, sizes)
    orthogonal, triangle = np.linalg.qr(columns / sizes)
    _check_rank(triangle, layout.count)
    norms = np.full(len(sizes), np.sqrt(layout.count))
    if drift:
        norms[0] = triangle[0, 0] * sizes[0]  # leaves the drift's column as it was
    rotation = np.linalg.solve(triangle, np.diag(norms)) / sizes[:, None]
    return (orthogonal * norms).T[int(drift) :].copy(), rotation


def _check_rank(triangle: Floats, count: int) -> None:
    norms = np.linalg.norm(triangle, axis=0)
    lost = abs(triangle.diagonal()) <= _COLLINEAR * norms + 1e-15 * np.sqrt(count)
    if lost.any():
        j = int(lost.argmax())
        shares = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        raise Collinear(j, np.flatnonzero(shares > 1e-6 * norms[j]).tolist())


class Removed(NamedTuple):
    """Each series' coefficients, the root mean square of what is left, and that with a drift out too."""

    coefficients: Floats
    spread: Floats
    variation: Floats


def remove_fit(x: Floats, layout: Layout, covariates: Floats, drift: bool) -> Removed:
    """Subtract the fit from each row of x in place, given orthogonal covariates."""
    coefficients = _remove_drift(x, layout) if drift else np.empty((len(x), 0))
    if len(covariates):
        slopes = x @ covariates.T / layout.count
        x -= slopes @ covariates
        coefficients = np.hstack([coefficients, slopes])
    spread = _root_mean_square(x)
    if drift or layout.count == 1:
        return Removed(coefficients, spread, spread)
    centred = x.copy()
    _remove_drift(centred, layout)
    return Removed(coefficients, spread, _root_mean_square(centred))


def _remove_drift(x: Floats, layout: Layout) -> Floats:
    if layout.edges is None:
        slope = x.sum(axis=1, keepdims=True) / layout.count
        x -= slope
    else:
        slope = x @ layout.lengths[:, None] / (layout.lengths @ layout.lengths)
        x -= slope * layout.lengths
    return slope


def _root_mean_square(x: Floats) -> Floats:
    return np.sqrt(np.vecdot(x, x) / x.shape[1])
