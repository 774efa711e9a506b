"""The maximum of the likelihood over the shape parameters that vary, and the estimates there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints, namespace
from fbm_jax.inference import twins
from fbm_jax.inference.arma_starts import rough_problem
from fbm_jax.inference.starts import Starts, best_in_panel, find_starts, has_twins
from fbm_jax.kernels.parameters import HURST, Point, ProcessParameter, ShapeParameter
from fbm_jax.likelihood.problem import Likelihood, Modes, Optimum, Problem
from fbm_jax.likelihood.table import LazyTable
from fbm_jax.numerics.climbing import maximise
from fbm_jax.runtime.study import Study

_APART = 0.15  # in H or in a partial autocorrelation, between modes that tell different stories
_MOST_CLIMBS = 6
_DIGITS_TO_START = 0.8
# The rest are in log-likelihood.
_CLOSE_RIVAL = 3.0  # a mode further down is under a twentieth as likely
_HOPELESS_START = 15.0
_ENOUGH, _ENOUGH_TO_START = 1e-4, 1e-2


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
        point=Point(
            {parameter.name: np.full(count, np.nan) for parameter in setup.fullest_kernel.parameters}
        ),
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
    """Return the global maximum of every row. It is remembered.

    Where lags give H a twin mode, the full likelihood often prefers the twin by chance. So it then takes its
    mode that is nearest to the one that `twins.weighed` has chosen.
    """
    if restricted in problem.optima:
        return problem.optima[restricted]
    direct = problem.untabulated()
    modes = modes_of(problem, restricted)
    rival = np.full(len(problem.n), np.nan)
    if has_twins(problem) and not restricted:
        guide = best(problem, restricted=True)
        modes = modes.take(
            np.lexsort((abs(modes.point.hurst - guide.point.hurst[modes.owners]), modes.owners))
        )
        rival = guide.rival
    elif problem.terms.has_short_memory:
        rivals = modes.within(_CLOSE_RIVAL)
        seconds = np.flatnonzero(rivals.firsts == np.arange(len(rivals.owners)) - 1)
        rival[rivals.owners[seconds]] = rivals.point.hurst[seconds]
    point = modes.point if len(modes.owners) == len(rival) else modes.point.take(np.unique(modes.firsts))
    gls = direct.gls(problem.rows, point, regression=True)
    problem.optima[restricted] = Optimum(
        point, gls, direct.profile(problem.rows, point, restricted, gls), rival
    )
    return problem.optima[restricted]


def modes_of(problem: Problem, restricted: bool) -> Modes:
    """Return the local maxima of every row. They are remembered."""
    if restricted not in problem.modes:
        direct = problem.untabulated() if problem.tilt is None else replace(problem, tilt=None)
        modes = _distinct(problem, local_maxima(direct, restricted, problem.rows))
        if has_twins(problem) and restricted:
            modes, found = twins.weighed(direct, modes)
            modes = modes.ordered()
            problem.twins[:] = [found]
        problem.modes[restricted] = modes
    return problem.modes[restricted]


def with_weighed_modes(problem: Problem) -> Problem:
    """Return the problem whose restricted likelihood has any twin modes at their proper heights."""
    if not has_twins(problem) or problem.tilt is not None:
        return problem
    best(problem, restricted=True)
    tilt = problem.twins[0].tilt
    return replace(problem, tilt=tilt).with_maxima_of(problem) if tilt.rises.any() else problem


def highest(problem: Problem, restricted: bool, rows: Ints) -> Floats:
    """Return the value of the global maximum of each of some rows, which must rise. Nothing is remembered."""
    modes = local_maxima(problem, restricted, rows).ordered()
    return modes.values[np.unique(modes.firsts)]


def local_maxima(problem: Problem, restricted: bool, rows: Ints) -> Modes:
    """Return the maximum above each start of each of some rows, in no order. Some may be the same."""
    if any(problem.terms.arma):
        owners, start = _joined([_rough_maxima(problem, restricted, row) for row in rows.tolist()])
    else:
        places, start = find_starts(problem, restricted, rows)
        owners = rows[places]
    varying, table = problem.model.varying, problem.table
    if isinstance(table, LazyTable) and len(varying) > 1 and not problem.model.noisy:
        # Two parameters of a process make a long ridge. It is walked on cheap tiles.
        climbed = climb(
            problem.with_digits(_DIGITS_TO_START), restricted, owners, start, varying, _ENOUGH_TO_START
        )
        owners, start, _ = _distinct(problem, Modes(owners, *climbed)).within(twins.REACH)
    if not varying or table is None or len(table.axes) > 1 or table.logarithmic or problem.model.noisy:
        return Modes(owners, *climb(problem, restricted, owners, start, varying))
    peaks, settled = best_in_panel(problem, table, restricted, owners, start)
    if not settled.all():
        name = varying[0].name
        rest = ~settled
        peaks[name][rest] = climb(problem, restricted, owners[rest], peaks.take(rest), varying)[0][name]
    return Modes(owners, peaks, problem.profile(owners, peaks, restricted))


def _rough_maxima(problem: Problem, restricted: bool, row: int) -> Starts:
    """Return those peaks of Whittle's likelihood for one row from which the exact one is worth climbing."""
    rough, (rows, start) = rough_problem(problem, row)
    climbed = climb(rough, restricted, rows, start, problem.model.varying, _ENOUGH_TO_START)
    modes = _distinct(problem, Modes(rows, *climbed)).within(_HOPELESS_START + problem.n[row] ** 0.5 / 2)
    if len(modes.owners) > 1:
        exact = problem.profile(modes.owners, modes.point, restricted)
        modes = modes._replace(values=exact).ordered().within(_HOPELESS_START)
    return Starts(modes.owners[:_MOST_CLIMBS], modes.point.take(slice(_MOST_CLIMBS)))


def _joined(starts: list[Starts]) -> Starts:
    point = Point({name: np.concatenate([one.point[name] for one in starts]) for name in starts[0].point})
    return Starts(np.concatenate([one.owners for one in starts]), point)


def _distinct(problem: Problem, modes: Modes) -> Modes:
    """Put modes in order, and drop each that lies close to a higher one of its row."""
    modes = modes.ordered()
    places = np.arange(len(modes.owners))
    ranks = places - modes.firsts
    if not ranks.any():
        return modes
    parameters = problem.model.kernel.process.parameters
    values = np.array(
        [np.log(modes.point[one.name]) / 10 if one.is_rate else modes.point[one.name] for one in parameters]
    )
    repeated = np.zeros(len(places), dtype=bool)
    for back in range(1, ranks.max() + 1):
        repeated |= (ranks >= back) & (abs(values - values[:, places - back]).max(axis=0) <= _APART)
    return modes.take(~repeated)


def climb(
    problem: Likelihood,
    restricted: bool,
    rows: Ints,
    start: Point,
    moved: Sequence[ShapeParameter],
    enough: float | None = None,
) -> tuple[Point, Floats]:
    """Return the local maximum over some parameters above each start, and its value. Rows may repeat.

    A step that promises less than `enough` is the last. By default that holds only where there is no table.
    """
    if not moved:
        return start, problem.profile(rows, start, restricted)
    chart = problem.chart(moved)

    def objective(lines: Ints, positions: Floats) -> Floats:
        lines = lines.repeat(positions.shape[1]).reshape(positions.shape[:2])
        return problem.profile(rows[lines], chart.moved(start.take(lines), positions), restricted)

    lower, upper = chart.limits
    positions, value = maximise(
        objective,
        chart.positions(start),
        lower,
        upper,
        problem.expensive,
        enough or _ENOUGH * problem.sampled,
    )
    peaks = chart.moved(start, positions)
    for i, parameter in enumerate(moved):
        if isinstance(parameter, ProcessParameter):  # a limit gives the bound exactly as it is written
            for limit, bound in zip((lower[i], upper[i]), parameter.bounds, strict=True):
                at_limit = positions[:, i] == limit
                peaks[parameter.name] = namespace(value).where(at_limit, bound, peaks[parameter.name])
    return peaks, value


def considered_range(problem: Problem, parameter: ProcessParameter) -> Floats:
    """Return, in two rows, the least and the greatest value that each pool's intervals consider.

    They are the parameter's bounds. But a twin mode of H that is out of reach is cut off at its valley.
    """
    if parameter != HURST or not has_twins(problem):
        return np.broadcast_to(np.array(parameter.bounds)[:, None], (2, len(problem.n)))
    lowest, highest = span_of_twins(problem)[..., None]
    valleys = problem.twins[0].valleys
    below = np.where(valleys < lowest, valleys, parameter.bounds[0])
    above = np.where(valleys > highest, valleys, parameter.bounds[1])
    return np.array([below.max(axis=1), above.min(axis=1)])


def with_reach(problem: Problem, reach: float) -> Problem:
    """Return the problem that cuts off each twin mode which lies further below the best than that."""
    best(problem, restricted=True)
    narrowed = replace(problem).with_maxima_of(problem)
    narrowed.twins[:] = [one._replace(reach=min(reach, one.reach)) for one in problem.twins]
    return narrowed


def span_of_twins(problem: Problem) -> Floats:
    """Return, in two rows, the least and the greatest H among each row's modes that are within reach."""
    span = np.array([best(problem, restricted=True).point.hurst] * 2)
    if has_twins(problem):
        modes = modes_of(problem, restricted=True).within(problem.twins[0].reach)
        np.minimum.at(span[0], modes.owners, modes.point.hurst)
        np.maximum.at(span[1], modes.owners, modes.point.hurst)
    return span
