"""Many small maximisations at once, by Newton's method with central differences.

Each is called a line, and stops on its own, whatever its neighbours do.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints

LineFunction: TypeAlias = Callable[[Ints, Floats], Floats]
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
    function: LineFunction, start: Floats, lower: Floats, upper: Floats, thrifty: bool = False
) -> tuple[Floats, Floats]:
    """Climb from each start, of shape (lines, 1 or 2), within a box. Return the points and values.

    `thrifty` stops within about 1e-6 of the maximum rather than 1e-8, which often saves a step.
    """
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

        arrived = abs(newton).max(axis=1) < _LAST_STEP * (15 if thrifty else 1)
        if arrived.any():
            final = np.minimum(np.maximum(trial + newton, lower), upper)[arrived]
            value[moved[arrived]] += (gradient[arrived] * (final - trial[arrived])).sum(axis=1) / 2
            point[moved[arrived]], step[moved[arrived]] = final, 0
        lines = lines[abs(step[lines]).max(axis=1) > _STALLED]
        if not len(lines):
            break
    return point, value


def derivatives(function: Callable[[Floats], Floats], point: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian at one point, of a function that takes several."""
    gradient, hessian = _differences(function(point + _STENCILS[len(point)])[None], len(point))
    return gradient[0], hessian[0]


def _differences(values: Floats, size: int) -> tuple[Floats, Floats]:
    """Return each line's gradient and Hessian, given its values on the stencil."""
    ahead, behind = values[:, 1 : 2 * size : 2], values[:, 2 : 2 * size + 1 : 2]
    gradient = (ahead - behind) / (2 * _DELTA)
    curvature = (ahead + behind - 2 * values[:, :1]) / _DELTA**2
    if size == 1:
        return gradient, curvature[..., None]
    mixed = ((values[:, 5] + values[:, 6] - 2 * values[:, 0]) / _DELTA**2 - curvature.sum(axis=1)) / 2
    return gradient, np.stack([curvature[:, 0], mixed, mixed, curvature[:, 1]], axis=1).reshape(-1, 2, 2)


def _newton_step(values: Floats, at_lower: Bools, at_upper: Bools) -> tuple[Floats, Floats]:
    """Return the gradient and an uphill step that leaves pinned coordinates alone."""
    gradient, hessian = _differences(values, at_lower.shape[1])
    pinned = np.where(gradient > 0, at_upper, at_lower)
    gradient[pinned] = 0

    def along(slope: Floats, bend: Floats) -> Floats:
        return slope / np.maximum(np.maximum(-bend, abs(slope) / _LONGEST_STEP), 1e-300)

    if gradient.shape[1] == 1:
        return gradient, along(gradient, hessian[..., 0])
    hessian[pinned.any(axis=1)] *= np.eye(2)
    bends, axes = np.linalg.eigh(hessian)
    steps_along_axes = along(np.einsum("pij,pi->pj", axes, gradient), bends)
    return gradient, np.einsum("pij,pj->pi", axes, steps_along_axes)
