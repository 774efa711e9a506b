"""The quick way up when H is the only unknown: Newton's method on one panel's polynomials.

It settles nearly every series with exact derivatives and one visit to the surface. The rest,
whose maximum is in another panel or on a limit, go on to the general climb.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.special import expit

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.likelihood.axes import HURST_NODES, LOGIT_LIMIT
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.numerics import chebyshev

_STARTS = np.linspace(-1, 1, 41)
_AT_STARTS = chebyshev.basis(_STARTS, HURST_NODES).T
_DERIVATIVES = np.hstack([np.pad(chebder(np.eye(HURST_NODES), k), [(0, k), (0, 0)]).T for k in range(3)])
_STEPS = 2  # from within 0.025 of the maximum, the second step is short enough to be the last
_LAST_STEP = 3e-4


def best_in_panel(
    problem: Problem, surface: TiledSurface, restricted: bool, rows: Ints, hurst: Floats
) -> tuple[Floats, Bools]:
    """Return the best H in the panel of each start, and whether it is a local maximum."""
    series, centre, radius = surface.polynomials(rows, hurst)
    # Up to a constant, −2 log L / count is log q + p, for these two polynomials.
    log_det = series.log_det + series.design_log_det if restricted else series.log_det
    q_and_p = np.array([series.quadratic, log_det / problem.count(restricted)[rows, None]])
    q, p = q_and_p @ _AT_STARTS
    x = _STARTS[(np.log(q) + p).argmin(axis=1)]
    derivatives = (q_and_p @ _DERIVATIVES).reshape(2, len(rows), 3, HURST_NODES)
    for _ in range(_STEPS):
        (q, dq, ddq), (_, dp, ddp) = np.einsum("frdk,rk->fdr", derivatives, chebyshev.basis(x, HURST_NODES))
        slope, bend = dq / q + dp, ddq / q - (dq / q) ** 2 + ddp
        step = slope / np.maximum(bend, 1e-300)
        x = np.minimum(np.maximum(x - step, -1), 1)
    position = centre + radius * x
    inside = (abs(x) < 1) & (abs(position) < LOGIT_LIMIT)
    return expit(position), inside & (abs(step) < _LAST_STEP)
