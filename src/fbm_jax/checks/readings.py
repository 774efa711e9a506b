"""Whether some values are better read as a path or as a stationary series.

With the drift of the one and the level and trend of the other integrated out, both likelihoods are densities
of the same contrasts. So they can be compared as they stand.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import HURST, LOGIT_LIMIT, Point, TimeScales
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.likelihood.table import TOTALS, Axis, Table
from fbm_jax.series.sample import Layout, Sample

MOST_VALUES = 4096  # more would seldom change the answer
_NODES = 12
_GRID = 201
# The two meet in small H of a path and large H of a stationary series. White noise is both H = 0 and H = ½.
_PATH_LOGITS, _STATIONARY_LOGITS = (-LOGIT_LIMIT, 1.0), (-1.0, LOGIT_LIMIT)


class Readings(NamedTuple):
    """The largest log-likelihood as a `path`, as a `stationary` series, and as a path at the least H."""

    path: float
    stationary: float
    white: float


def readings(values: Floats, kernel: Kernel) -> Readings:
    """Compare the readings of at least five consecutive values, under a kernel whose only parameter is H."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    values = values - values.mean() - time * (time @ values) / (time @ time)
    values /= abs(values).max()
    path = _profile(kernel, np.diff(values), np.empty((0, len(values) - 1)), _PATH_LOGITS)
    return Readings(path.max(), _profile(kernel, values, time[None], _STATIONARY_LOGITS).max(), path[0])


def _profile(kernel: Kernel, x: Floats, covariates: Floats, logits: tuple[float, float]) -> Floats:
    """Return the restricted log-likelihood along a range of logit H."""
    solver = SpectralSolver(Sample(Layout(len(x)), x[None], covariates, drift=True), kernel)

    def compute(nodes: Point) -> Gls:
        return Gls(*(total.T for total in solver.gls(nodes, np.zeros(1, dtype=int))[:TOTALS]))

    axis = Axis(HURST, np.array(logits), _NODES)
    table = Table(kernel=kernel, axes=(axis,), scales=TimeScales(1, len(x)), logarithmic=True).filled(
        Point(), compute
    )
    gls = table.on_grid(Point(hurst=expit(np.linspace(*logits, _GRID))))
    return formulas.profile(gls, len(x) - 1 - len(covariates), restricted=True)[0]
