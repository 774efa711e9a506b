"""The maximum of the likelihood over the shape parameters that vary."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.estimation.coordinates import coordinates, decode, encode
from fbm_jax.estimation.panel_newton import best_in_panel
from fbm_jax.estimation.problem import Optimum, Problem
from fbm_jax.estimation.starts import find_starts
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.numerics.climbing import maximise
from fbm_jax.process.model import Point, ShapeParameter


def best(problem: Problem, restricted: bool) -> Optimum:
    """Return `search` of all rows, which is remembered."""
    if restricted not in problem.optima:
        problem.optima[restricted] = search(problem.sparing(), restricted, problem.rows)
    return problem.optima[restricted]


def search(problem: Problem, restricted: bool, rows: Ints) -> Optimum:
    """Return the global maximum of each row."""
    owners, start = find_starts(problem, restricted, rows)
    peaks = _local_maxima(problem, restricted, rows[owners], start)
    totals, (coefficients, _) = problem.surface.numbers(rows[owners], peaks)
    values = problem.profile(rows[owners], peaks, restricted, totals)
    if len(owners) == len(rows):
        return Optimum(peaks, totals, coefficients, values)
    order = np.lexsort((-values, owners))
    highest = order[np.searchsorted(owners[order], np.arange(len(rows)))]
    return Optimum(peaks.take(highest), totals.take(highest), coefficients[highest], values[highest])


def _local_maxima(problem: Problem, restricted: bool, rows: Ints, start: Point) -> Point:
    varying = problem.model.varying
    if not varying:
        return start
    if varying != ("hurst",) or not isinstance(problem.surface, TiledSurface):
        return climb(problem, restricted, rows, start, varying)[0]
    hurst, settled = best_in_panel(problem, problem.surface, restricted, rows, start.hurst)
    if not settled.all():
        rest = ~settled
        hurst[rest] = climb(problem, restricted, rows[rest], Point.at(hurst[rest]), varying)[0].hurst
    return Point(hurst, start.ratio)


def climb(
    problem: Problem, restricted: bool, rows: Ints, start: Point, moved: tuple[ShapeParameter, ...]
) -> tuple[Point, Floats]:
    """Return the local maximum over some parameters above each start, and its value. Rows may repeat."""
    axes = coordinates(problem, moved)
    if not axes:
        return start, problem.profile(rows, start, restricted)

    def objective(lines: Ints, x: Floats) -> Floats:
        lines = lines.repeat(x.shape[1]).reshape(x.shape[:2])
        return problem.profile(rows[lines], decode(axes, x, start.take(lines)), restricted)

    lower, upper = np.array([axis.lower for axis in axes]), np.array([axis.upper for axis in axes])
    x, value = maximise(objective, encode(axes, start), lower, upper, thrifty=problem.dear)
    return decode(axes, x, start), value


def logit_sd(problem: Problem, rows: Ints, hurst: Floats) -> Floats:
    """Return a rough standard error of logit H, to size the first step away from a maximum."""
    sd = np.minimum(0.65, 1.4 * np.sqrt(hurst)) / np.sqrt(problem.contrasts[rows])
    return np.minimum(sd / (hurst * (1 - hurst)), 1.0)
