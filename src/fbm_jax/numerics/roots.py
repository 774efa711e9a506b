"""Many root searches at once, for NumPy and JAX alike.

SciPy's take one problem at a time, or need a bracket whose far end would make a table compute
tiles that nothing else uses.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace
from fbm_jax.numerics.iteration import LineFunction, iterate

CLOSE = 1e-5  # the step taken from this near leaves about 1e-8
_CLOSE_IN_FLOAT32 = 3e-3  # rounding hides a smaller value
_FIRST_REACH = 8  # z-scores that the first step may cover; each later one may go twice as far
_FAST_STEPS = 6  # after these, every second step is a bisection
_MAX_ITERATIONS = 200


class _Secant(NamedTuple):
    """The next point to try, the last one and its value, the slope, and the bracket so far."""

    x: EitherArray
    previous_x: EitherArray
    previous_value: EitherArray
    slope: EitherArray
    below: EitherArray
    above: EitherArray


def find_root(
    function: LineFunction,
    start: EitherArray,
    slope: EitherArray,
    lower: EitherArray = -np.inf,
    upper: EitherArray = np.inf,
    close: float = CLOSE,
) -> EitherArray:
    """Return where increasing functions, on the scale of a z-score, cross zero.

    `slope` is a guess. A function that does not cross within the limits gives the nearer limit.
    This is the secant method, with bisection whenever it leaves or fails to shrink the bracket.
    It takes its last step from a value that is `close` to zero.
    """
    xp = namespace(start)
    lower, upper = xp.broadcast_to(lower, start.shape), xp.broadcast_to(upper, start.shape)
    close = close if start.dtype == np.float64 else max(close, _CLOSE_IN_FLOAT32)
    first_reach = _FIRST_REACH / slope

    def step(lines: Ints, iteration: EitherArray, state: _Secant) -> tuple[_Secant, EitherArray]:
        x = state.x
        value = function(lines, x)
        secant = (value - state.previous_value) / (x - state.previous_x)
        slope = xp.where(secant > 0, secant, state.slope / xp.where(iteration > 0, 4, 1))
        below, above = xp.where(value < 0, x, state.below), xp.where(value < 0, state.above, x)
        reach = first_reach[lines] * 2.0**iteration
        target = x - xp.minimum(xp.maximum(value / slope, -reach), reach)

        arrived = abs(value) < close
        stray = (target <= below) | (target >= above)
        overdue = (iteration > _FAST_STEPS) & (iteration % 2 == 1)
        bisect = xp.isfinite(above - below) & (stray | overdue) & ~arrived
        target = xp.where(bisect, (below + above) / 2, target)
        target = xp.minimum(xp.maximum(target, lower[lines]), upper[lines])
        going = ~arrived & (target != x) & xp.isfinite(target)
        return _Secant(target, x, value, slope, below, above), going

    unknown, far = xp.full_like(start, np.nan), xp.full_like(start, np.inf)
    first = _Secant(xp.minimum(xp.maximum(start, lower), upper), unknown, unknown, slope, -far, far)
    return iterate(step, first, _MAX_ITERATIONS).x
