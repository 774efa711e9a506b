"""Profiles, tests and intervals for the shape parameters, from the restricted likelihood ratio."""

from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best, climb, considered_range, search
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.likelihood.problem import Problem
from fbm_jax.numerics.roots import find_root


def profile(problem: Problem, parameter: ProcessParameter, values: Floats, restricted: bool) -> Floats:
    """Return the log-likelihood of each pool at each value of a parameter, maximised over all else."""
    result = np.empty((len(problem.n), len(values)))
    inside = (values >= parameter.bounds[0]) & (values <= parameter.bounds[1])
    rows, wanted = np.broadcast_arrays(problem.rows[:, None], values[inside])
    found = _profile(problem.freeing(parameter.name), parameter, restricted, rows.ravel(), wanted.ravel())
    result[:, inside] = found.reshape(rows.shape)
    for i in np.flatnonzero(~inside):
        result[:, i] = best(problem.holding(parameter.name, values[i]), restricted).value
    return result + problem.log_jacobian(restricted)[:, None]


def _profile(
    problem: Problem, parameter: ProcessParameter, restricted: bool, rows: Ints, values: Floats
) -> Floats:
    """Return each row's maximum with a parameter at its value. Rows may repeat."""
    model = problem.model.holding(parameter.name)
    start: Point = best(problem, restricted).point if model.varying else problem.held
    found = climb(problem, restricted, rows, start.take(rows).moved(parameter.name, values), model.varying)[1]
    if problem.interior is not None or not any(isinstance(one, ProcessParameter) for one in model.varying):
        return found
    # Further parameters of the process may be best in another mode than the maximum's, so search them all.
    waiting = np.arange(len(rows))
    while len(waiting):
        distinct, firsts = np.unique(rows[waiting], return_index=True)
        lines = waiting[firsts]
        held = np.zeros(len(problem.n))
        held[distinct] = values[lines]
        holding = replace(problem, model=model, held=problem.held.moved(parameter.name, held))
        found[lines] = np.maximum(found[lines], search(holding, restricted, distinct).value)
        waiting = np.delete(waiting, firsts)
    return found


def statistic(problem: Problem, parameter: ProcessParameter, value: float) -> Floats:
    """Return twice the fall of the restricted log-likelihood from its maximum to a parameter's value."""
    free = problem.freeing(parameter.name)
    peak = best(free, restricted=True).value + free.log_jacobian(restricted=True)
    there = profile(free.untabulated(), parameter, np.array([value]), restricted=True)[:, 0]
    return np.maximum(2 * (peak - there), 0)


def interval(problem: Problem, name: str, z: Floats) -> Floats:
    """Return, in two columns, where each row's restricted log-likelihood has fallen by its z² / 2.

    `name` is what results call a free shape parameter.
    """
    if name == "noise":
        return _noise_interval(problem, z)
    parameter = problem.model.kernel.process.parameter(name)
    peak = best(problem, restricted=True)
    rows = np.repeat(problem.rows, 2)
    side = np.tile([-1.0, 1.0], len(problem.n))
    centre = parameter.transform(peak.point[name][rows])

    def excess(lines: Ints, distance: Floats) -> Floats:
        row = rows[lines]
        values = parameter.untransform(centre[lines] + side[lines] * distance)
        return _z_score(peak.value[row] - _profile(problem, parameter, True, row, values)) - z[row]

    ends = considered_range(problem, parameter).T.ravel()
    room = np.maximum(side * (parameter.transform(ends) - centre), 0)
    error = parameter.rough_error(peak.point[name][rows], problem.contrasts[rows])
    distance = find_root(excess, z[rows] * error, 1 / error, 0.0, room)
    return np.where(distance < room, parameter.untransform(centre + side * distance), ends).reshape(-1, 2)


def _noise_interval(problem: Problem, z: Floats) -> Floats:
    """Return the `interval` of the noise's standard deviation. The lower limit may be zero."""
    peak = best(problem, restricted=True)
    # The likelihood is close to quadratic in the noise's variance, so that is what is searched.
    centre = problem.model.noise_ratio(peak.point) * peak.gls.quadratic / problem.contrasts
    error = (centre + 1) * np.sqrt(2 / problem.contrasts)

    def limit(side: float) -> Floats:
        def excess(rows: Ints, distance: Floats) -> Floats:
            noise = np.ones(len(problem.n))
            noise[rows] = np.sqrt(np.maximum(centre[rows] + side * distance, 0))
            fall = peak.value[rows] - search(problem.knowing_noise(noise), True, rows).value
            return _z_score(fall) - z[rows]

        return centre + side * find_root(excess, z * error, 1 / error, 0.0, centre if side < 0 else np.inf)

    return np.sqrt(np.stack([limit(-1.0), limit(1.0)], axis=1)) * problem.units.noise[:, None]


def _z_score(fall: Floats) -> Floats:
    return np.sqrt(2 * np.maximum(fall, 0))
