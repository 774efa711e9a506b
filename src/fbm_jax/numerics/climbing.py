"""Many small maximisations at once, by Newton's method with central differences, for NumPy and JAX alike."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Floats, Ints, namespace
from fbm_jax.numerics.iteration import LineFunction, iterate

_LONGEST_STEP = 1.0
_MAX_ITERATIONS = 200


class _Lengths(NamedTuple):
    """The distances that suit a precision.

    Attributes:
        delta: That of the central differences. In float64 their bias and their rounding both move H by 1e-8.
        last_step: Newton's error after a step this short is about its square.
        stalled: A step this short is not tried.
        at_wall: A point this near a wall is put on it.
    """

    delta: float
    last_step: float
    stalled: float
    at_wall: float


_LENGTHS = {8: _Lengths(4e-4, 1e-4, 1e-8, 1e-9), 4: _Lengths(3e-2, 1e-2, 1e-3, 1e-5)}  # by a number's bytes


class _Climb(NamedTuple):
    """The highest point so far, the value there, and the step to try from it."""

    point: EitherArray
    value: EitherArray
    step: EitherArray


def maximise(
    function: LineFunction,
    start: EitherArray,
    lower: Floats,
    upper: Floats,
    thrifty: bool = False,
    enough: float = 0.0,
) -> tuple[EitherArray, EitherArray]:
    """Climb from each start, of shape (lines, coordinates), within a box. Return the points and values.

    `thrifty` stops within about 1e-6 of the maximum rather than 1e-8, which often saves a step. A step that
    promises less than `enough` is the last too, which saves creeping along a flat ridge.
    """
    xp = namespace(start)
    delta, last_step, stalled, at_wall = _LENGTHS[start.dtype.itemsize]
    stencil = delta * _stencil(start.shape[1])
    last_step *= 15 if thrifty else 1

    def advance(lines: Ints, _: EitherArray, old: _Climb) -> tuple[_Climb, EitherArray]:
        trial = old.point + old.step
        trial = xp.where(trial < lower + at_wall, lower, xp.where(trial > upper - at_wall, upper, trial))
        values = function(lines, trial[:, None] + stencil)
        better = values[:, :1] >= old.value[:, None]
        values = xp.where(better, values, 0)
        gradient, newton = _newton_step(values, delta, trial <= lower, trial >= upper)

        # The last step is taken on trust, with the value that the parabola gives.
        arrived = abs(newton).max(axis=1, keepdims=True) < last_step
        if enough:
            arrived |= (gradient * newton).sum(axis=1, keepdims=True) < 2 * enough
        point = xp.where(arrived, xp.minimum(xp.maximum(trial + newton, lower), upper), trial)
        value = values[:, 0] + (gradient * (point - trial)).sum(axis=1) / 2
        step = xp.where(arrived, 0, _within(newton, trial - lower + at_wall, upper - trial + at_wall))
        new = _Climb(
            point=xp.where(better, point, old.point),
            value=xp.where(better[:, 0], value, old.value),
            step=xp.where(better, step, old.step / 4),
        )
        return new, abs(new.step).max(axis=1) > stalled

    first = _Climb(start, xp.full_like(start[:, 0], -np.inf), xp.zeros_like(start))
    return iterate(advance, first, _MAX_ITERATIONS)[:2]


def derivatives(function: Callable[[Floats], Floats], point: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian at one point, of a function that takes several."""
    delta = _LENGTHS[point.itemsize].delta
    gradient, hessian = _differences(function(point + delta * _stencil(len(point)))[None], len(point), delta)
    return gradient[0], hessian[0]


@cache
def _stencil(size: int) -> Floats:
    """Return the centre, then a step each way along each axis, then the same along each pair of axes."""
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    directions = np.vstack([axes, axes[first] + axes[second]])
    return np.vstack([np.zeros(size), np.hstack([directions, -directions]).reshape(-1, size)])


@cache
def _directions(size: int) -> Ints:
    """Return which of the stencil's directions is along each axis, and along each pair of axes."""
    places = np.zeros((size, size), dtype=int)
    places[np.triu_indices(size, 1)] = np.arange(size, size * (size + 1) // 2)
    return (places + places.T + np.diag(np.arange(size))).astype(np.int32)  # the same in both of JAX's modes


def _differences(values: EitherArray, size: int, delta: float) -> tuple[EitherArray, EitherArray]:
    """Return each line's gradient and Hessian, given its values on the stencil."""
    ahead, behind = values[:, 1::2], values[:, 2::2]
    gradient = (ahead - behind)[:, :size] / (2 * delta)
    curvature = (ahead + behind - 2 * values[:, :1]) / delta**2
    if size == 1:
        return gradient, curvature[..., None]
    joint = curvature[:, _directions(size)]
    mixed = (joint - curvature[:, :size, None] - curvature[:, None, :size]) / 2
    return gradient, namespace(values).where(np.eye(size, dtype=bool), joint, mixed)


def _newton_step(
    values: EitherArray, delta: float, at_lower: EitherArray, at_upper: EitherArray
) -> tuple[EitherArray, EitherArray]:
    """Return the gradient and an uphill step that leaves pinned coordinates alone."""
    xp = namespace(values)
    gradient, hessian = _differences(values, at_lower.shape[1], delta)
    pinned = xp.where(gradient > 0, at_upper, at_lower)
    gradient = xp.where(pinned, 0, gradient)
    step = _uphill(gradient, hessian, pinned)
    # On a ridge the step can leave the box although the gradient does not. Clipping it might lead downhill.
    outward = ((step > 0) & at_upper) | ((step < 0) & at_lower)
    if xp is not np or outward.any():
        step = _uphill(xp.where(outward, 0, gradient), hessian, pinned | outward)
    return gradient, step


def _uphill(gradient: EitherArray, hessian: EitherArray, pinned: EitherArray) -> EitherArray:
    """Return Newton's step along each axis of the Hessian that curves down, and else a long one."""
    xp = namespace(gradient)
    tiny = np.finfo(gradient.dtype).tiny

    def along(slope: EitherArray, bend: EitherArray) -> EitherArray:
        return slope / xp.maximum(xp.maximum(-bend, abs(slope) / _LONGEST_STEP), tiny)

    if gradient.shape[1] == 1:
        return along(gradient, hessian[..., 0])
    coupled = np.eye(pinned.shape[1], dtype=bool) | ~(pinned[:, None] | pinned[..., None])
    bends, axes = _principal_axes(hessian * coupled)
    step = (axes * along((axes * gradient[..., None]).sum(axis=1), bends)[:, None]).sum(axis=2)
    return xp.where(pinned, 0, step)


def _principal_axes(matrices: EitherArray) -> tuple[EitherArray, EitherArray]:
    """Return the eigenvalues and eigenvectors of symmetric matrices. Two dimensions need no LAPACK."""
    xp = namespace(matrices)
    if matrices.shape[1] > 2:
        return xp.linalg.eigh(matrices)
    a, b, c = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    # Jacobi's rotation, by its smaller angle, keeps the digits of a small eigenvalue.
    gap = c - a
    divisor = gap + xp.copysign(xp.hypot(gap, 2 * b), gap)
    tangent = 2 * b / xp.where(divisor == 0, 1, divisor)
    cosine = 1 / xp.hypot(1, tangent)
    sine = tangent * cosine
    values = xp.stack([a - tangent * b, c + tangent * b], axis=1)
    return values, xp.stack([cosine, sine, -sine, cosine], axis=1).reshape(-1, 2, 2)


def _within(step: EitherArray, below: EitherArray, above: EitherArray) -> EitherArray:
    """Shorten each step to end at the first wall, given the room on either side."""
    xp = namespace(step)
    room = xp.where(step > 0, above, below)
    return step * (room / xp.maximum(abs(step), room)).min(axis=1, keepdims=True)
