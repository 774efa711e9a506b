"""Profiles, tests and intervals for the shape parameters, from the restricted likelihood ratio."""

from dataclasses import replace
from functools import partial

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.ratio_limits import local_profile, noise_limit, process_limits, z_score
from fbm_jax.inference.search import best, considered_range, highest, modes_of, with_weighed_modes
from fbm_jax.inference.starts import may_have_modes
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.likelihood.by_coefficient import ByCoefficient
from fbm_jax.likelihood.problem import Modes, Optimum, Problem

_MISSED_MODE = 2e-3  # in a z-score; more than the coarse table is out by


def profile(problem: Problem, parameter: ProcessParameter, values: Floats, restricted: bool) -> Floats:
    """Return the log-likelihood of each pool at each value of a parameter, maximised over all else."""
    result = np.empty((len(problem.n), len(values)))
    inside = (values >= parameter.bounds[0]) & (values <= parameter.bounds[1])
    rows, wanted = np.broadcast_arrays(problem.rows[:, None], values[inside])
    free = with_weighed_modes(problem.freeing(parameter.name))
    found = _profile(free, parameter, restricted, rows.ravel(), wanted.ravel())
    result[:, inside] = found.reshape(rows.shape)
    for i in np.flatnonzero(~inside):
        result[:, i] = best(problem.holding(parameter.name, values[i]), restricted).value
    return result + problem.log_jacobian(restricted)[:, None]


def _profile(
    problem: Problem, parameter: ProcessParameter, restricted: bool, rows: Ints, values: Floats
) -> Floats:
    """Return each row's maximum with a parameter at its value. Rows may repeat."""
    has_others = any(one != parameter for one in problem.model.varying)
    start: Point = best(problem, restricted).point if has_others else problem.held
    found = np.full(len(rows), -np.inf)
    if len(rows):
        found = local_profile(problem, start.take(rows), parameter, restricted, rows, values)
    if not _others_may_jump(problem, parameter):
        return found
    model = problem.model.holding(parameter.name)
    waiting = np.arange(len(rows))
    while len(waiting):
        distinct, firsts = np.unique(rows[waiting], return_index=True)
        lines = waiting[firsts]
        held = start[parameter.name].copy()  # the rows that are not asked for need a value in range too
        held[distinct] = values[lines]
        holding = replace(problem, model=model, held=problem.held.moved(parameter.name, held))
        found[lines] = np.maximum(found[lines], highest(holding, restricted, distinct))
        waiting = np.delete(waiting, firsts)
    return found


def _others_may_jump(problem: Problem, parameter: ProcessParameter) -> bool:
    """Return whether further parameters of the process may change their mode as this one moves."""
    others = [one for one in problem.model.varying if one != parameter]
    return problem.interior is None and any(isinstance(one, ProcessParameter) for one in others)


def statistic(problem: Problem, parameter: ProcessParameter, value: float) -> Floats:
    """Return twice the fall of the restricted log-likelihood from its maximum to a parameter's value."""
    free = problem.freeing(parameter.name)
    peak = best(free, restricted=True).value + free.log_jacobian(restricted=True)
    there = profile(free.untabulated(), parameter, np.array([value]), restricted=True)[:, 0]
    return np.maximum(2 * (peak - there), 0)


def interval(problem: Problem, name: str, z: Floats) -> Floats:
    """Return, in two columns, where each row's restricted log-likelihood has fallen by its z² / 2.

    `name` is what results call a free shape parameter. The interval holds every mode that is higher than
    that. A rate whose limit is a bound of the search gets 0 or infinity there.
    """
    if name == "noise":
        return _noise_interval(problem, best(problem, restricted=True), z)
    parameter = problem.model.kernel.process.parameter(name)
    modes = modes_of(problem, restricted=True)
    limits = _over_modes(with_weighed_modes(problem), modes, parameter, z)
    if _others_may_jump(problem, parameter):
        _widen_to_higher_ridges(problem, parameter, z, limits)
    return parameter.as_limits(limits, problem.units.step[:, None])


def _widen_to_higher_ridges(problem: Problem, parameter: ProcessParameter, z: Floats, limits: Floats) -> None:
    """Seek again, with a global search at each step, the limits at which that finds a higher likelihood."""
    peak, globally = best(problem, restricted=True), partial(_profile, problem, parameter, True)
    rows, sides = np.nonzero(limits != parameter.bounds)
    fall = peak.value[rows] - globally(rows, limits[rows, sides])
    if len(rows := np.unique(rows[z_score(fall) < z[rows] - _MISSED_MODE])):
        about = peak._replace(point=peak.point.take(rows), value=peak.value[rows])
        ends = considered_range(problem, parameter)[:, rows]
        lower, upper = process_limits(problem, about, parameter, ends, z[rows], rows, globally).T
        limits[rows] = np.column_stack(
            [np.minimum(lower, limits[rows, 0]), np.maximum(upper, limits[rows, 1])]
        )


def filter_intervals(problem: Problem, side: str, z: Floats) -> Floats:
    """Return the `interval` of each coefficient of the exact filter's side "ar" or "ma".

    `z` and the result have the leading axes (row, member, lag).
    """
    best(problem, restricted=True)
    modes = modes_of(problem, restricted=True)
    limits = np.empty((*problem.present.shape, z.shape[-1], 2))
    for lag in range(z.shape[-1]):
        source = ByCoefficient(problem, side, lag)
        substituted = replace(problem, source=source).with_maxima_of(problem)
        own = modes._replace(point=source.substituted(modes.point))
        limits[:, :, lag] = (
            source.largest * _over_modes(substituted, own, source.parameter, z[:, 0, lag])[:, None]
        )
    return limits


def _over_modes(problem: Problem, modes: Modes, parameter: ProcessParameter, z: Floats) -> Floats:
    """Return the outermost limits of a parameter about those modes of each row that are within reach."""
    peak = best(problem, restricted=True)
    modes = modes.within(z[modes.owners] ** 2 / 2)
    owners = modes.owners
    about = peak._replace(point=modes.point, value=peak.value[owners])
    ends = considered_range(problem, parameter)[:, owners]
    lower, upper = process_limits(problem, about, parameter, ends, z[owners], owners).T
    firsts = np.unique(modes.firsts)
    return np.column_stack([np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)])


def _noise_interval(problem: Problem, peak: Optimum, z: Floats) -> Floats:
    """Return the `interval` of the noise. A limit where another mode is higher is sought again globally."""
    doubtful = may_have_modes(problem)
    limits = []
    for side in (-1, 1):
        variance = noise_limit(problem, peak, problem.rows, side, z)
        rows = np.flatnonzero(doubtful & (variance > 0))
        if len(rows):
            fall = peak.value[rows] - _highest_at_noise(problem.coarse(peak.point), rows, variance[rows])
            rows = rows[z_score(fall) < z[rows] - _MISSED_MODE]
        if len(rows):
            variance[rows] = noise_limit(problem, peak, rows, side, z, partial(_highest_at_noise, problem))
        limits.append(np.sqrt(variance) * problem.units.noise)
    return np.stack(limits, axis=1)


def _highest_at_noise(problem: Problem, rows: Ints, variance: Floats) -> Floats:
    """Return the global restricted maximum of each of some rows, at a variance of the noise."""
    noise = np.ones(len(problem.n))
    noise[rows] = np.sqrt(variance)
    return highest(problem.knowing_noise(noise), True, rows)
