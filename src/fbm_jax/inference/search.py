"""The maximum of the likelihood over the shape parameters that vary, and the estimates there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Bools, Floats, Ints, namespace
from fbm_jax.inference.starts import CLOSE_SCAN, Starts, best_in_panel, find_starts, has_twins, scanned
from fbm_jax.kernels.parameters import HURST, HURST_RANGE, Point, ProcessParameter, ShapeParameter
from fbm_jax.likelihood.problem import Likelihood, Optimum, Problem
from fbm_jax.numerics.climbing import maximise
from fbm_jax.runtime.study import Study

_APART = 0.15  # in H, between modes that tell different stories
_DEEP_VALLEY = 2.0  # in restricted log-likelihood: a 95% interval runs through a shallower one
_CLOSE_RIVAL = 3.0  # in the same; a mode further down holds under a twentieth of the posterior


class Estimates(NamedTuple):
    """Maximum likelihood estimates, with a row for each pool.

    Attributes:
        point: The shape parameters.
        sigma: σ.
        noise: The noise's standard deviation.
        loglik: The log-likelihood.
        on_boundary: Whether the search went as far as it could.
        coefficients: Those of the regression, with the further axes (member, column).
        step_sd: One step's standard deviation. It alone is in the solvers' units.
        rival: H at another mode that competes with this one, or NaN.
    """

    point: Point
    sigma: Floats
    noise: Floats
    loglik: Floats
    on_boundary: Bools
    coefficients: Floats
    step_sd: Floats
    rival: Floats

    @property
    def hurst(self) -> Floats:
        """H."""
        return self.point.hurst


def fit_on_host(study: Study, restricted: bool) -> Estimates:
    """Return the estimates of every pool, with NaN for one that cannot be fitted."""
    setup = study.setup
    count = len(study.setup.pools)
    sigma, noise, loglik, step_sd, rival = np.full((5, count), np.nan)
    blank = Estimates(
        point=Point({parameter.name: np.full(count, np.nan) for parameter in setup.model.kernel.parameters}),
        sigma=sigma,
        noise=noise,
        loglik=loglik,
        on_boundary=np.zeros(count, dtype=bool),
        coefficients=np.full((*setup.pools.shape, setup.design.terms.count), np.nan),
        step_sd=step_sd,
        rival=rival,
    )
    return study.map(lambda chunk: estimate(chunk.problem, restricted), blank, "Fitting")


def estimate(problem: Problem, restricted: bool) -> Estimates:
    """Maximise the full or the restricted likelihood."""
    rows = problem.rows
    point, gls, value, rival = best(problem, restricted)
    step_sd = problem.step_sd(rows, point, gls, restricted)
    on_boundary = np.zeros(len(rows), dtype=bool)
    for coordinate in problem.chart(problem.model.varying).coordinates:
        on_boundary |= coordinate.on_boundary(point, problem.scales)
    return Estimates(
        point=point,
        sigma=step_sd * problem.sigma_unit(rows, point),
        noise=step_sd * np.sqrt(problem.model.noise_ratio(point)) * problem.units.noise,
        loglik=value + problem.log_jacobian(restricted),
        on_boundary=on_boundary,
        coefficients=problem.units.coefficients(gls.coefficients),
        step_sd=step_sd,
        rival=rival,
    )


def best(problem: Problem, restricted: bool) -> Optimum:
    """Return the global maximum of every row. It is remembered."""
    if restricted not in problem.optima:
        problem.optima[restricted] = search(problem.untabulated(), restricted, problem.rows)
    return problem.optima[restricted]


def search(problem: Problem, restricted: bool, rows: Ints) -> Optimum:
    """Return the global maximum of each of some rows.

    Where lags give H a twin mode, the full likelihood often prefers the twin by chance, and the restricted
    one seldom does. So the full likelihood then takes its mode that is nearest to the restricted maximum.
    """
    owners, peaks = local_maxima(problem, restricted, rows)
    gls = problem.gls(rows[owners], peaks, regression=True)
    values = problem.profile(rows[owners], peaks, restricted, gls)
    demerits = -values
    rival = np.full(len(rows), np.nan)
    if has_twins(problem) and not restricted:
        guide = best(problem, restricted=True)
        demerits = abs(peaks.hurst - guide.point.hurst[rows[owners]])
        rival = guide.rival[rows]
    if len(owners) == len(rows):
        return Optimum(peaks, gls, values, rival)
    order = np.lexsort((demerits, owners))
    chosen = order[np.searchsorted(owners[order], np.arange(len(rows)))]
    if has_twins(problem):
        apart = abs(peaks.hurst - peaks.hurst[chosen][owners]) > _APART
        competing = apart & (values > values[chosen][owners] - (_CLOSE_RIVAL if restricted else 0))
        rival[owners[competing]] = peaks.hurst[competing]
    return Optimum(peaks.take(chosen), gls.take(chosen), values[chosen], rival)


def local_maxima(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    """Return the maximum above each start of each row."""
    owners, start = find_starts(problem, restricted, rows)
    rows = rows[owners]
    varying = problem.model.varying
    if not varying:
        return Starts(owners, start)
    table = problem.table
    if table is None or len(table.axes) > 1 or table.logarithmic or problem.model.noisy:
        return Starts(owners, climb(problem, restricted, rows, start, varying)[0])
    peaks, settled = best_in_panel(problem, table, restricted, rows, start)
    if not settled.all():
        name = varying[0].name
        rest = ~settled
        peaks[name][rest] = climb(problem, restricted, rows[rest], peaks.take(rest), varying)[0][name]
    return Starts(owners, peaks)


def climb(
    problem: Likelihood, restricted: bool, rows: Ints, start: Point, moved: Sequence[ShapeParameter]
) -> tuple[Point, Floats]:
    """Return the local maximum over some parameters above each start, and its value. Rows may repeat."""
    if not moved:
        return start, problem.profile(rows, start, restricted)
    chart = problem.chart(moved)

    def objective(lines: Ints, positions: Floats) -> Floats:
        lines = lines.repeat(positions.shape[1]).reshape(positions.shape[:2])
        return problem.profile(rows[lines], chart.moved(start.take(lines), positions), restricted)

    lower, upper = chart.limits
    positions, value = maximise(objective, chart.positions(start), lower, upper, thrifty=problem.expensive)
    peaks = chart.moved(start, positions)
    for i, parameter in enumerate(moved):
        if isinstance(parameter, ProcessParameter):  # a limit gives the bound exactly as it is written
            for limit, bound in zip((lower[i], upper[i]), parameter.bounds, strict=True):
                at_limit = positions[:, i] == limit
                peaks[parameter.name] = namespace(value).where(at_limit, bound, peaks[parameter.name])
    return peaks, value


def considered_range(problem: Problem, parameter: ProcessParameter) -> Floats:
    """Return, in two rows, the least and the greatest value that each pool's intervals consider.

    They are the parameter's bounds. But where H has a twin mode, they are the deep valleys on either side of
    the restricted maximum, which shut the twin out.
    """
    if parameter != HURST or not has_twins(problem):
        return np.broadcast_to(np.array(parameter.bounds)[:, None], (2, len(problem.n)))
    peak = best(problem, restricted=True)
    values = scanned(problem, True, problem.rows, close=True)[1]
    ridge = values.reshape(*values.shape[:2], -1).max(axis=2)
    inner = ridge[:, 1:-1]
    valleys = (inner < ridge[:, :-2]) & (inner < ridge[:, 2:]) & (inner < peak.value[:, None] - _DEEP_VALLEY)
    hurst = expit(CLOSE_SCAN[1:-1])
    mode = peak.point.hurst[:, None]
    below = np.where(valleys & (hurst < mode), hurst, HURST_RANGE[0])
    above = np.where(valleys & (hurst > mode), hurst, HURST_RANGE[1])
    return np.array([below.max(axis=1), above.min(axis=1)])
