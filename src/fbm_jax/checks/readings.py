"""Whether some values are better read as a path or as a stationary series.

With the drift of the one and the level and trend of the other integrated out, both likelihoods are densities
of the same contrasts. So they can be compared as they stand.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Floats
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.likelihood.axes import LOGIT_LIMIT
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.numerics import chebyshev
from fbm_jax.series.sample import Layout, Sample

MOST_VALUES = 4096  # more would seldom change the answer
_NODES = 12
_BETWEEN = chebyshev.lagrange(np.linspace(-1, 1, 201), _NODES)
# The two meet in small H of a path and large H of a stationary series. White noise is both H = 0 and H = ½.
_PATH_LOGITS, _STATIONARY_LOGITS = (-LOGIT_LIMIT, 1.0), (-1.0, LOGIT_LIMIT)


class Readings(NamedTuple):
    """The largest log-likelihood as a `path`, as a `stationary` series, and as a path at the least H."""

    path: float
    stationary: float
    white: float


def readings(values: Floats) -> Readings:
    """Compare the readings of at least five consecutive values."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    values = values - values.mean() - time * (time @ values) / (time @ time)
    values /= abs(values).max()
    path = _profile(np.diff(values), np.empty((0, len(values) - 1)), _PATH_LOGITS)
    return Readings(path.max(), _profile(values, time[None], _STATIONARY_LOGITS).max(), path[0])


def _profile(x: Floats, covariates: Floats, logits: tuple[float, float]) -> Floats:
    """Return the restricted log-likelihood along a range of logit H, up to a constant."""
    solver = SpectralSolver(Sample(Layout(len(x)), x[None], covariates, drift=True), CovarianceModel())
    hurst = expit(np.interp(chebyshev.nodes(_NODES), (-1, 1), logits))
    gls = solver.gls(Point.at(hurst), np.zeros(1, dtype=int))
    contrasts = len(x) - 1 - len(covariates)
    return _BETWEEN @ (contrasts * np.log(gls.quadratic) + gls.log_det + gls.design_log_det)[:, 0] / -2
