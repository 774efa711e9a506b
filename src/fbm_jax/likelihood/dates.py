"""What one more jump would do to a regression, at every date at once.

A jump in a path has the regressor z that is 1 at one increment. A change of level in a stationary series has
one that is 1 from there on. Let T be the covariance, and P be T⁻¹ less what the design explains. The jump's
size is z'Px / z'Pz, and it lowers the residuals' quadratic form Q by (z'Px)² / z'Pz. So T⁻¹x and the diagonal
of T⁻¹, or their running sums, score every date.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.fourier.precision import precision, solve
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recursion.factor import Factor, Inverted
from fbm_jax.likelihood.solvers.spectral import inverse_diagonal
from fbm_jax.series.sample import Sample

_OWN_SHARE = 1e-8  # a regressor with less than this of its own is in the design already
_SHORT = 64  # increments, up to which the recursion is quicker


class DateScores(NamedTuple):
    """A regression, and a jump at each increment. The arrays begin with the axes (point, series or 1).

    Attributes:
        gls: The regression with no further jump.
        sizes: The jump's estimate at each date.
        information: z'Pz at each date. It is 0 where the design has that jump already.
        slopes: How far each coefficient falls for each unit of the jump: (point, 1, date, column).
    """

    gls: Gls
    sizes: Floats
    information: Floats
    slopes: Floats

    @property
    def falls(self) -> Floats:
        """How far Q falls with a jump at each date."""
        return self.sizes**2 * self.information


def date_scores(sample: Sample, kernel: Kernel, points: Point, is_path: bool, allowed: Bools) -> DateScores:
    """Score a jump at the `allowed` increments, for each series of a sample at each of some points."""
    columns = np.concatenate([sample.regressors, sample.increments])
    p = len(sample.regressors)
    solved, diagonal, tails, log_det = _inverted(sample, kernel, points, columns)
    solved = solved.mT
    gls = gls_from_products(log_det, solved @ columns[:p].T, np.vecdot(solved[:, p:], columns[p:]))
    if not is_path:
        solved = (solved * sample.layout.lengths)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    whole = (diagonal if is_path else tails)[:, allowed]
    of_design, of_series = solved[:, :p, allowed], solved[:, p:, allowed]
    slopes = gls.covariance[:, 0] @ of_design
    information = whole - (slopes * of_design).sum(axis=1)
    information = np.where(information > _OWN_SHARE * whole, information, 0)[:, None]
    scores = of_series - gls.coefficients @ of_design
    sizes = np.divide(scores, information, out=np.zeros_like(scores), where=information > 0)
    return DateScores(gls, sizes, information, slopes.mT[:, None])


def _inverted(sample: Sample, kernel: Kernel, points: Point, columns: Floats) -> Inverted:
    """Return what T⁻¹ makes of some rows. If T is Toeplitz, its first column gives the rest."""
    n = sample.layout.count
    if not sample.layout.stationary or n <= _SHORT or isinstance(kernel.process, Arma):
        return Factor(sample.layout, kernel).inverted(points, columns.T)
    inverse = precision(n, kernel, points)
    with_first = np.vstack([np.eye(1, n), columns])
    solved = np.array([solve(inverse.take(slice(i, i + 1)), with_first) for i in range(points.size)])
    first = solved[:, 0]
    # Gohberg and Semencul's formula, summed over a leading block. T⁻¹ is the same backwards.
    mirrored = np.pad(first[:, :0:-1], [(0, 0), (1, 0)])
    leading = (first.cumsum(axis=1) ** 2 - mirrored.cumsum(axis=1) ** 2).cumsum(axis=1) / first[:, :1]
    return Inverted(solved[:, 1:].mT, inverse_diagonal(first), leading[:, ::-1], inverse.log_det)
