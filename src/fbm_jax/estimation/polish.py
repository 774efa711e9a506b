"""The quick way up when H is the only unknown: Newton's method on one panel's polynomials.

It settles nearly every series with exact derivatives and one visit to the surface. The rest,
whose maximum is in another panel or on a limit, go on to the general climb.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.special import expit

from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood import chebyshev
from fbm_jax.likelihood.axes import HURST_NODES, LOGIT_LIMIT

_STARTS = np.linspace(-1, 1, 41)
_AT_STARTS = chebyshev.basis(_STARTS, HURST_NODES).T
_DERIVATIVES = np.hstack([np.pad(chebder(np.eye(HURST_NODES), k), [(0, k), (0, 0)]).T for k in range(3)])
_STEPS = 2  # from within 0.025 of the maximum, the second step is short enough to be the last
_LAST_STEP = 3e-4


def polish(
    problem: Problem, restricted: bool, rows: np.ndarray, hurst: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best H in the panel of each start, and whether it is a local maximum."""
    series, centre, radius = problem.surface.polynomials(rows, hurst)
    # Up to a constant, −2 log L / count is log Q plus this polynomial.
    count = (problem.contrasts if restricted else problem.n)[rows, None]
    series[:, 1] = (series[:, 1] + series[:, 2] if restricted else series[:, 1]) / count
    series = series[:, :2].reshape(-1, HURST_NODES)
    values = series @ _AT_STARTS
    x = _STARTS[(np.log(values[::2]) + values[1::2]).argmin(axis=1)]
    derivatives = (series @ _DERIVATIVES).reshape(len(rows), 6, HURST_NODES)
    for _ in range(_STEPS):
        q, dq, ddq, _, dp, ddp = (derivatives @ chebyshev.basis(x, HURST_NODES)[..., None])[..., 0].T
        bend = ddq / q - (dq / q) ** 2 + ddp
        step = (dq / q + dp) / np.maximum(bend, 1e-300)
        x = np.minimum(np.maximum(x - step, -1), 1)
    position = centre + radius * x
    return expit(position), (abs(step) < _LAST_STEP) & (abs(x) < 1) & (abs(position) < LOGIT_LIMIT)
