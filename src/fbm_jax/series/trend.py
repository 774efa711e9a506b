"""The mean's regressors, made orthogonal, and their ordinary least squares fit.

The fit is removed before the solvers see a series, so that a large mean costs them no digits.
"""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.series.sample import Layout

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


def remove_drift(x: Floats, lengths: Floats | None) -> Floats:
    """Subtract the drift from each row of x in place, and return it as a column. None means unit lengths."""
    if lengths is None:
        slope = x.sum(axis=1, keepdims=True) / x.shape[1]
        x -= slope
    else:
        slope = (np.vecdot(x, lengths) / np.vecdot(lengths, lengths))[:, None]
        x -= slope * lengths
    return slope


def without_covariates(x: Floats, covariates: Floats) -> tuple[Floats, Floats]:
    """Return the rows of x less their fit on orthogonal covariates, and its coefficients."""
    slopes = x @ covariates.T / x.shape[1]
    return x - slopes @ covariates, slopes


def sizes(x: Floats, lengths: Floats | None, drift: bool) -> tuple[Floats, Floats]:
    """Return the root mean square of each row that the fit has left, and that with a drift out too."""
    spread = _root_mean_square(x)
    if drift or x.shape[1] == 1:
        return spread, spread
    centred = x.copy()
    remove_drift(centred, lengths)
    return spread, _root_mean_square(centred)


def _root_mean_square(x: Floats) -> Floats:
    return np.sqrt(np.vecdot(x, x) / x.shape[1])
