"""Many small maximisations and root searches at once.

SciPy's solvers take one problem at a time, or need a bracket whose far end would make the surface
compute tiles that nothing else uses. Each line here stops on its own, whatever its neighbours do.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

LineFunction: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes the indices of some lines and a point, or points, for each."""

_DELTA = 4e-4  # of the central differences: their bias and their rounding both move H by about 1e-8
_LAST_STEP = 1e-4  # Newton's error after a step this short is about its square
_STALLED = 1e-8
_LONGEST_STEP = 1.0
_MAX_ITERATIONS = 200
_STENCILS = {
    1: _DELTA * np.array([[0.0], [1], [-1]]),
    2: _DELTA * np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]]),
}


def maximise(
    function: LineFunction, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Climb from each start, of shape (lines, 1 or 2), within a box. Return the points and values."""
    stencil = _STENCILS[start.shape[1]]
    point, step = np.clip(start, lower, upper), np.zeros_like(start)
    value, lines = np.full(len(start), -np.inf), np.arange(len(start))
    for _ in range(_MAX_ITERATIONS):
        trial = np.minimum(np.maximum(point[lines] + step[lines], lower), upper)
        values = function(lines, trial[:, None] + stencil)
        better = values[:, 0] >= value[lines]
        step[lines[~better]] /= 4
        moved, trial, values = lines[better], trial[better], values[better]
        gradient, newton = _newton_step(values, trial <= lower, trial >= upper)
        point[moved], value[moved], step[moved] = trial, values[:, 0], newton

        arrived = abs(newton).max(axis=1) < _LAST_STEP
        if arrived.any():
            final = np.minimum(np.maximum(trial + newton, lower), upper)[arrived]
            value[moved[arrived]] += (gradient[arrived] * (final - trial[arrived])).sum(axis=1) / 2
            point[moved[arrived]], step[moved[arrived]] = final, 0
        lines = lines[abs(step[lines]).max(axis=1) > _STALLED]
        if not len(lines):
            break
    return point, value


def _newton_step(
    values: np.ndarray, at_lower: np.ndarray, at_upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and an uphill step that leaves pinned coordinates alone."""
    size = at_lower.shape[1]
    ahead, behind = values[:, 1 : 2 * size : 2], values[:, 2 : 2 * size + 1 : 2]
    gradient = (ahead - behind) / (2 * _DELTA)
    curvature = (ahead + behind - 2 * values[:, :1]) / _DELTA**2
    pinned = np.where(gradient > 0, at_upper, at_lower)
    gradient[pinned] = 0

    def along(slope: np.ndarray, bend: np.ndarray) -> np.ndarray:
        return slope / np.maximum(np.maximum(-bend, abs(slope) / _LONGEST_STEP), 1e-300)

    if size == 1:
        return gradient, along(gradient, curvature)
    mixed = ((values[:, 5] + values[:, 6] - 2 * values[:, 0]) / _DELTA**2 - curvature.sum(axis=1)) / 2
    mixed[pinned.any(axis=1)] = 0
    bends, axes = np.linalg.eigh(
        np.stack([curvature[:, 0], mixed, mixed, curvature[:, 1]], 1).reshape(-1, 2, 2)
    )
    return gradient, np.einsum("pij,pj->pi", axes, along(np.einsum("pij,pi->pj", axes, gradient), bends))


def find_root(
    function: LineFunction,
    start: np.ndarray,
    slope: np.ndarray,
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
) -> np.ndarray:
    """Return where increasing functions, on the scale of a z-score, cross zero.

    `slope` is a guess. A function that does not cross within the limits gives the nearer limit.
    This is the secant method, with bisection whenever it leaves or fails to shrink the bracket.
    """
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    roots, lines = np.clip(start, lower, upper), np.arange(len(start))
    below, above = np.full_like(roots, -np.inf), np.full_like(roots, np.inf)
    x = roots.copy()
    value, longest = function(lines, x), 8 / slope
    for iteration in range(_MAX_ITERATIONS):
        below, above = np.where(value < 0, x, below), np.where(value < 0, above, x)
        target = x - np.clip(value / slope, -longest, longest)
        close = abs(value) < 1e-5  # the step just taken leaves about 1e-8
        bracketed = np.isfinite(below) & np.isfinite(above)
        stray = (target <= below) | (target >= above) | (iteration > 6 and iteration % 2 == 1)
        bisect = bracketed & stray & ~close
        target[bisect] = (below[bisect] + above[bisect]) / 2
        roots[lines] = target = np.clip(target, lower[lines], upper[lines])
        going = ~close & (target != x) & np.isfinite(target)
        if not going.any():
            break
        lines, below, above, longest = lines[going], below[going], above[going], 2 * longest[going]
        previous, x, slope = (x[going], value[going]), target[going], slope[going]
        value = function(lines, x)
        secant = (value - previous[1]) / (x - previous[0])
        slope = np.where(secant > 0, secant, slope / 4)
    return roots
