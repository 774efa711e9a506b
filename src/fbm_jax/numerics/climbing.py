"""Many small maximisations at once, by Newton's method with central differences.

Each is called a line, and stops on its own, whatever its neighbours do.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import TypeAlias

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints

LineFunction: TypeAlias = Callable[[Ints, Floats], Floats]
"""Takes the indices of some lines and a point, or points, for each."""

_DELTA = 4e-4  # of the central differences: their bias and their rounding both move H by about 1e-8
_LAST_STEP = 1e-4  # Newton's error after a step this short is about its square
_STALLED = 1e-8
_AT_WALL = 1e-9  # a point this near a wall is put on it
_LONGEST_STEP = 1.0
_MAX_ITERATIONS = 200


@cache
def _stencil(size: int) -> Floats:
    """Return the centre, then a step each way along each axis, then the same along each pair of axes."""
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    directions = np.vstack([axes, axes[first] + axes[second]])
    return _DELTA * np.vstack([np.zeros(size), np.hstack([directions, -directions]).reshape(-1, size)])


def maximise(
    function: LineFunction, start: Floats, lower: Floats, upper: Floats, thrifty: bool = False
) -> tuple[Floats, Floats]:
    """Climb from each start, of shape (lines, coordinates), within a box. Return the points and values.

    `thrifty` stops within about 1e-6 of the maximum rather than 1e-8, which often saves a step.
    """
    stencil = _stencil(start.shape[1])
    point = start.copy()
    step = np.zeros_like(start)
    value = np.full(len(start), -np.inf)
    lines = np.arange(len(start))
    for _ in range(_MAX_ITERATIONS):
        trial = point[lines] + step[lines]
        trial = np.where(trial < lower + _AT_WALL, lower, np.where(trial > upper - _AT_WALL, upper, trial))
        values = function(lines, trial[:, None] + stencil)
        better = values[:, 0] >= value[lines]
        step[lines[~better]] /= 4
        moved, trial, values = lines[better], trial[better], values[better]
        gradient, newton = _newton_step(values, trial <= lower, trial >= upper)
        point[moved], value[moved] = trial, values[:, 0]
        step[moved] = _within(newton, trial - lower, upper - trial)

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
    gradient, hessian = _differences(function(point + _stencil(len(point)))[None], len(point))
    return gradient[0], hessian[0]


def _differences(values: Floats, size: int) -> tuple[Floats, Floats]:
    """Return each line's gradient and Hessian, given its values on the stencil."""
    ahead, behind = values[:, 1::2], values[:, 2::2]
    gradient = (ahead - behind)[:, :size] / (2 * _DELTA)
    curvature = (ahead + behind - 2 * values[:, :1]) / _DELTA**2
    if size == 1:
        return gradient, curvature[..., None]
    hessian = curvature[:, :size, None] * np.eye(size)
    for pair, (i, j) in enumerate(combinations(range(size), 2), start=size):
        hessian[:, i, j] = hessian[:, j, i] = (curvature[:, pair] - curvature[:, i] - curvature[:, j]) / 2
    return gradient, hessian


def _newton_step(values: Floats, at_lower: Bools, at_upper: Bools) -> tuple[Floats, Floats]:
    """Return the gradient and an uphill step that leaves pinned coordinates alone."""
    gradient, hessian = _differences(values, at_lower.shape[1])
    gradient[pinned := np.where(gradient > 0, at_upper, at_lower)] = 0
    step = _uphill(gradient, hessian, pinned)
    # On a ridge the step can leave the box although the gradient does not. Clipping it might lead downhill.
    if (outward := ((step > 0) & at_upper) | ((step < 0) & at_lower)).any():
        step = _uphill(np.where(outward, 0, gradient), hessian, pinned | outward)
    return gradient, step


def _uphill(gradient: Floats, hessian: Floats, pinned: Bools) -> Floats:
    """Return Newton's step along each axis of the Hessian that curves down, and else a long one."""

    def along(slope: Floats, bend: Floats) -> Floats:
        return slope / np.maximum(np.maximum(-bend, abs(slope) / _LONGEST_STEP), 1e-300)

    if gradient.shape[1] == 1:
        return along(gradient, hessian[..., 0])
    bends, axes = np.linalg.eigh(
        hessian * np.maximum(np.eye(pinned.shape[1]), ~pinned[:, None] & ~pinned[..., None])
    )
    return np.einsum("pij,pj->pi", axes, along(np.einsum("pij,pi->pj", axes, gradient), bends))


def _within(step: Floats, below: Floats, above: Floats) -> Floats:
    """Shorten each step to end at the first wall, given the room on either side."""
    room = np.where(step > 0, above, below) + _AT_WALL
    return step * (room / np.maximum(abs(step), room)).min(axis=1, keepdims=True)
