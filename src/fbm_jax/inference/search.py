"""The maximum of the likelihood over the shape parameters that vary."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.coordinates import coordinates, decode, encode
from fbm_jax.inference.panel_newton import best_in_panel
from fbm_jax.inference.starts import close_scan, find_starts
from fbm_jax.kernels.model import Point, ShapeParameter
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.problem import Optimum, Problem
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.numerics.climbing import maximise

_APART = 0.15  # in H, between modes that tell different stories
_DEEP_VALLEY = 2.0  # in restricted log-likelihood: a 95% interval runs through a shallower one
_CLOSE_RIVAL = 3.0  # in the same; a mode further down holds under a twentieth of the posterior


def best(problem: Problem, restricted: bool) -> Optimum:
    """Return `search` of all rows, which is remembered."""
    if restricted not in problem.optima:
        problem.optima[restricted] = search(problem.sparing(), restricted, problem.rows)
    return problem.optima[restricted]


def search(problem: Problem, restricted: bool, rows: Ints) -> Optimum:
    """Return the global maximum of each row.

    fGn at H is nearly fGn at H − 1 with a unit root, so with lags the likelihood has a twin mode. The full
    likelihood often prefers the twin by chance, and the restricted one seldom does. So the full
    likelihood then takes its mode that is nearest to the restricted maximum.
    """
    owners, start = find_starts(problem, restricted, rows)
    peaks = _local_maxima(problem, restricted, rows[owners], start)
    totals, (coefficients, _) = problem.surface.numbers(rows[owners], peaks)
    values, rival = problem.profile(rows[owners], peaks, restricted, totals), np.full(len(rows), np.nan)
    demerits = -values
    if problem.terms.lags and not restricted:
        guide = best(problem, restricted=True)
        demerits, rival = abs(peaks.hurst - guide.point.hurst[rows[owners]]), guide.rival[rows]
    if len(owners) == len(rows):
        return Optimum(peaks, totals, coefficients, values, rival)
    order = np.lexsort((demerits, owners))
    chosen = order[np.searchsorted(owners[order], np.arange(len(rows)))]
    if problem.terms.lags:
        apart = abs(peaks.hurst - peaks.hurst[chosen][owners]) > _APART
        competing = apart & (values > values[chosen][owners] - restricted * _CLOSE_RIVAL)
        rival[owners[competing]] = peaks.hurst[competing]
    return Optimum(peaks.take(chosen), totals.take(chosen), coefficients[chosen], values[chosen], rival)


def hurst_limits(problem: Problem) -> Floats:
    """Return the least and the greatest H that intervals and posteriors of each row consider.

    With lags they are the deep valleys on either side of the restricted maximum, which shut out the twin.
    """
    if not (problem.terms.lags and problem.model.free):
        return np.broadcast_to(np.array(HURST_RANGE)[:, None], (2, len(problem.n)))
    peak, (hurst, values) = best(problem, restricted=True), close_scan(problem, True, problem.rows)
    inner, hurst, mode = values[:, 1:-1], hurst[1:-1], peak.point.hurst[:, None]
    valleys = (
        (inner < values[:, :-2]) & (inner < values[:, 2:]) & (inner < peak.value[:, None] - _DEEP_VALLEY)
    )
    below = np.where(valleys & (hurst < mode), hurst, HURST_RANGE[0])
    above = np.where(valleys & (hurst > mode), hurst, HURST_RANGE[1])
    return np.array([below.max(axis=1), above.min(axis=1)])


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
