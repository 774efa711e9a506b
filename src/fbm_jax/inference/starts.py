"""Where the search starts: at every peak of a coarse scan, in case of a second mode."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.special import expit, logit

from fbm_jax.arrays import Bools, EitherArray, Floats, Ints, namespace
from fbm_jax.kernels.parameters import HURST, LOGIT_LIMIT, Point, ShapeParameter, TimeScales
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.problem import Likelihood, Problem
from fbm_jax.likelihood.table import TOTALS, Table
from fbm_jax.numerics import chebyshev

# Further scans of logit H: one that parts the modes which lags give, and one for those near the lower edge.
CLOSE_SCAN = np.r_[-LOGIT_LIMIT, -5.5, np.linspace(-4.2, 4.2, 15), 5.5, LOGIT_LIMIT]
_EDGE_SCAN = np.linspace(-LOGIT_LIMIT, 0.39, 37)
HOPELESS = 30.0  # in log-likelihood: a peak this far below the best one is not climbed
_HIDDEN = 2.0  # in log-likelihood: more than a mode can rise between the points
_ONE_MODE = 1000  # increments; in simulations the coarse scan missed no mode from 500 on
_NEIGHBOURS = np.array([[-1], [0], [1]])
_PANEL_SCAN = np.linspace(-1, 1, 41)
_NEWTON_STEPS = 2  # from within 0.025 of the maximum, the second step is short enough to be the last
_LAST_STEP = 3e-4


class Starts(NamedTuple):
    """At least one point for each of the rows that were asked for. `owners` are positions among those."""

    owners: Ints
    point: Point


def find_starts(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    """Return starts for the parameters that vary, with the others at their held values."""
    varying = problem.model.varying
    if problem.interior is not None:
        return _best_of(problem, restricted, problem.interior)
    if not varying:
        return Starts(np.arange(len(rows)), problem.held.take(rows))
    close = has_twins(problem)
    # White noise beside fGn has low modes near H = 0, which the coarse scan can miss in a short series.
    has_low_modes = problem.model.noisy and problem.model.noise.kind.place == "increments"
    points, values = scanned(problem, restricted, rows, close or has_low_modes)
    depth = np.inf if close else HOPELESS  # a long series has sharp modes, so no twin is hopeless
    if problem.model.kernel.parameters != (HURST,):
        return _on_ridge(points, values, depth, varying[-1].vanishes)
    if close:
        return _vertices(CLOSE_SCAN, values, depth)
    return _along_hurst(problem, restricted, rows, values)


def may_have_modes(problem: Problem) -> Bools:
    """Return the rows that are short, or whose restricted scan has several peaks along its first axis."""
    short = problem.n < _ONE_MODE * problem.pools.size
    if short.all() or problem.interior is not None or problem.sampled:
        return np.ones(len(short), dtype=bool)
    values = scanned(problem, True, problem.rows, close=False)[1]
    ridge = values.reshape(*values.shape[:2], -1).max(axis=2)
    return short | (_peaks(ridge, HOPELESS).sum(axis=1) > 1)


def has_twins(problem: Problem) -> bool:
    """Return whether H may have a twin mode: fGn at H is nearly fGn at H − 1 with a unit root in its lags."""
    return bool(problem.terms.lags) and HURST.name not in problem.held


def scanned(problem: Problem, restricted: bool, rows: Ints, close: bool) -> tuple[Point, Floats]:
    """Return a grid over the parameters that vary, and each row's likelihood there.

    The likelihood has an axis for the rows and one for each parameter. The grid broadcasts with it.
    `close` puts the `CLOSE_SCAN` in the place of H's own.
    """
    if problem.held:
        points = scan_points(problem.model.varying, problem.scales, close, problem.held.take(rows))
        row = rows.repeat(points.size // len(rows)).reshape(points.shape)
        gls = problem.gls(row, points)
    else:  # all rows share the points, and a rough answer will do
        points = _shared_scan(problem.model.varying, problem.scales, close)
        row = rows.reshape(-1, *[1] * len(points.shape))
        survey = problem.pools.survey(points.ravel())
        shape = len(rows), *points.shape
        gls = Gls(*[total.take(rows, axis=0).reshape(shape) for total in survey[:TOTALS]])
    return scan_values(problem, restricted, row, points, gls)


def scan_values(
    problem: Likelihood, restricted: bool, rows: Ints, points: Point, gls: Gls
) -> tuple[Point, EitherArray]:
    """Return the points of a scan and the likelihood there, given the totals. It runs on JAX too."""
    if problem.model.tied:  # ν cannot be 0 then, and one below the floor hardly changes the totals
        noise = problem.model.noise
        xp = namespace(gls.quadratic)
        small = xp.minimum(_small_ratio(problem, rows, gls.quadratic), noise.floor(points, problem.scales))
        points = points.moved(noise.name, xp.where(points[noise.name] > 0, points[noise.name], small))
    return points, problem.profile(rows, points, restricted, gls)


def scan_points(
    parameters: tuple[ShapeParameter, ...], scales: TimeScales, close: bool, held: Point
) -> Point:
    """Return the `held` points with a new last axis for the scan of each parameter."""
    points = held
    for parameter in parameters:
        points = points.take((..., None))
        positions = CLOSE_SCAN if close and parameter == HURST else parameter.scan(points, scales)
        points = parameter.moved(points, positions, scales)
    return points


@lru_cache(maxsize=64)
def _shared_scan(parameters: tuple[ShapeParameter, ...], scales: TimeScales, close: bool) -> Point:
    return scan_points(parameters, scales, close, Point())


def _best_of(problem: Problem, restricted: bool, points: Point) -> Starts:
    """Return the best of some points for a problem with one row. A tied ν may also be what Q gives there."""
    rows = np.zeros(points.size, dtype=int)
    if problem.model.tied:
        name = problem.model.noise.name
        small = _small_ratio(problem, rows, problem.gls(rows, points).quadratic)
        points = points.moved(name, np.array([points[name], small])).ravel()
        rows = np.tile(rows, 2)
    highest = problem.profile(rows, points, restricted).argmax()
    return Starts(problem.rows, points.take(np.array([highest])))


def _small_ratio(problem: Likelihood, rows: Ints, quadratic: Floats) -> Floats:
    """Return what stands in for ν = 0, which a tied ν cannot reach: its value at the scale that Q gives."""
    return problem.tied_noise[rows] ** 2 * problem.n[rows] / quadratic


def _on_ridge(points: Point, values: Floats, depth: float, vanishes: bool) -> Starts:
    """Return the peaks along the first parameter of a scan, with the others at their best.

    If the last parameter `vanishes`, the peaks along the edge where it does are added.
    """
    lines = values.reshape(*values.shape[:2], -1)
    hopeless = lines.max(axis=(1, 2))[:, None] - depth
    candidates = [lines]
    if vanishes and values.ndim > 2:
        on_edge = np.arange(lines.shape[2]) % values.shape[-1] == 0
        candidates.append(np.where(on_edge, lines, -np.inf))
    chosen = np.zeros(lines.shape, dtype=bool)
    for candidate in candidates:
        heights = candidate.max(axis=2)
        rows, along = np.nonzero(_peaks(heights, depth) & (heights >= hopeless))
        chosen[rows, along, candidate.argmax(axis=2)[rows, along]] = True
    places = np.nonzero(chosen.reshape(values.shape))
    return Starts(places[0], points.map(lambda grid: np.broadcast_to(grid, values.shape)[places]))


def _along_hurst(problem: Problem, restricted: bool, rows: Ints, values: Floats) -> Starts:
    """Return the peaks of a scan in which H is the only parameter."""
    scan = HURST.scan(Point(), problem.scales)
    owners, point = _vertices(scan, values, HOPELESS)
    hurst = _sharpened(scan, values[0], point.hurst) if problem.expensive else point.hurst
    # A short series can have rival modes at and near the lower edge, which the scan cannot separate.
    short = problem.n[rows] < _ONE_MODE * problem.pools.size
    near_edge = (values.argmax(axis=1) <= 2) | (values[:, 0] > values.max(axis=1) - _HIDDEN)
    if len(doubtful := (near_edge & short).nonzero()[0]):
        row, fine = np.broadcast_arrays(rows[doubtful, None], expit(_EDGE_SCAN))
        more = _vertices(_EDGE_SCAN, problem.profile(row, Point(hurst=fine), restricted), HOPELESS)
        owners = np.append(owners, doubtful[more.owners])
        hurst = np.append(hurst, more.point.hurst)
    return Starts(owners, Point(hurst=hurst))


def _peaks(values: Floats, depth: float) -> Bools:
    """Mark the local maxima along the last axis that are within `depth` of the highest."""
    peaks = values >= values.max(axis=-1, keepdims=True) - depth
    peaks[..., 1:] &= values[..., 1:] > values[..., :-1]
    peaks[..., :-1] &= values[..., :-1] >= values[..., 1:]
    return peaks


def _vertices(logits: Floats, values: Floats, depth: float) -> Starts:
    """Return H at the vertex of a parabola through each peak of each row."""
    rows, peak = _peaks(values, depth).nonzero()
    middle = np.minimum(np.maximum(peak, 1), len(logits) - 2)
    around = middle + _NEIGHBOURS
    places, heights = logits[around], values[rows, around]
    left, right = places[1] - places[0], places[2] - places[1]
    rise = (heights[1] - heights[0]) / left
    fall = (heights[1] - heights[2]) / right
    shift = (rise * right - fall * left) / (2 * np.where(peak == middle, rise + fall, np.inf))
    return Starts(rows, Point(hurst=expit(logits[peak] + shift)))


def _sharpened(logits: Floats, values: Floats, hurst: Floats) -> Floats:
    """Move each vertex of a scan to the peak of a quartic. That saves an expensive search a step or two."""
    sharpened = hurst.copy()
    for i, x in enumerate(logit(hurst)):
        nearest = abs(logits - x).argsort()[:5]
        around = np.clip(x + np.linspace(-0.3, 0.3, 601), -LOGIT_LIMIT, LOGIT_LIMIT)
        highest = np.polyval(np.polyfit(logits[nearest], values[nearest], 4), around).argmax()
        if abs(x) < logits[-2]:  # further out the scan is too coarse for it
            sharpened[i] = expit(around[highest])
    return sharpened


def best_in_panel(
    problem: Problem, table: Table, restricted: bool, rows: Ints, start: Point
) -> tuple[Point, Bools]:
    """Return the best point in the panel of each start, and whether it is a local maximum.

    The table has one axis, and ν is not tied. Newton's method on its polynomials has exact derivatives, and
    needs one visit to the table. It leaves to the general climb only a maximum elsewhere or on a limit.
    """
    (axis,) = table.axes
    at_scan, to_derivatives = _panel_matrices(axis.nodes)
    series, panels = table.panel_series(rows, start)
    # Up to a constant, −2 log L / count is log q + p, for these two polynomials.
    q_and_p = np.array(
        [series.quadratic, series.log_dets(restricted) / problem.count(restricted)[rows, None]]
    )
    scan = q_and_p @ at_scan
    x = _PANEL_SCAN[(np.log(scan[0]) + scan[1]).argmin(axis=1)]
    derivatives = (q_and_p @ to_derivatives).reshape(2, len(rows), 3, axis.nodes)
    for _ in range(_NEWTON_STEPS):
        values = np.einsum("frdk,rk->fdr", derivatives, chebyshev.basis(x, axis.nodes))
        q, p = values[0], values[1]  # each with its first and second derivative
        growth = q[1] / q[0]
        slope = growth + p[1]
        bend = q[2] / q[0] - growth * growth + p[2]
        step = slope / np.maximum(bend, 1e-300)
        x = np.minimum(np.maximum(x - step, -1.0), 1.0)
    position = axis.position(panels, x)
    lower, upper = axis.coordinate.limits(table.scales)
    settled = (abs(x) < 1) & (abs(step) < _LAST_STEP) & (lower < position) & (position < upper)
    return axis.coordinate.moved(start, position, table.scales), settled


@lru_cache
def _panel_matrices(nodes: int) -> tuple[Floats, Floats]:
    """Return what takes a series to its values on the panel's scan, and to its derivatives of order 0–2."""
    derivatives = [np.pad(chebder(np.eye(nodes), order), [(0, order), (0, 0)]).T for order in range(3)]
    return chebyshev.basis(_PANEL_SCAN, nodes).T, np.hstack(derivatives)
