"""Many root searches at once.

SciPy's take one problem at a time, or need a bracket whose far end would make a table compute
tiles that nothing else uses. Each line here stops on its own, whatever its neighbours do.
"""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.numerics.climbing import LineFunction

_CLOSE = 1e-5  # the step taken from this near leaves about 1e-8
_FIRST_REACH = 8  # z-scores that the first step may cover; each later one may go twice as far
_FAST_STEPS = 6  # after these, every second step is a bisection
_MAX_ITERATIONS = 200


def find_root(
    function: LineFunction,
    start: Floats,
    slope: Floats,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
) -> Floats:
    """Return where increasing functions, on the scale of a z-score, cross zero.

    `slope` is a guess. A function that does not cross within the limits gives the nearer limit.
    This is the secant method, with bisection whenever it leaves or fails to shrink the bracket.
    """
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    roots = np.clip(start, lower, upper)
    lines = np.arange(len(start))
    below, above = np.full_like(roots, -np.inf), np.full_like(roots, np.inf)
    x = roots.copy()
    value = function(lines, x)
    longest = _FIRST_REACH / slope
    for iteration in range(_MAX_ITERATIONS):
        below, above = np.where(value < 0, x, below), np.where(value < 0, above, x)
        target = x - np.clip(value / slope, -longest, longest)
        close = abs(value) < _CLOSE
        bracketed = np.isfinite(below) & np.isfinite(above)
        stray = (target <= below) | (target >= above)
        overdue = iteration > _FAST_STEPS and iteration % 2 == 1
        bisect = bracketed & (stray | overdue) & ~close
        target[bisect] = (below[bisect] + above[bisect]) / 2
        roots[lines] = target = np.clip(target, lower[lines], upper[lines])
        going = ~close & (target != x) & np.isfinite(target)
        if not going.any():
            break
        lines = lines[going]
        below = below[going]
        above = above[going]
        longest = 2 * longest[going]
        previous_x, previous_value = x[going], value[going]
        x, slope = target[going], slope[going]
        value = function(lines, x)
        secant = (value - previous_value) / (x - previous_x)
        slope = np.where(secant > 0, secant, slope / 4)
    return roots
