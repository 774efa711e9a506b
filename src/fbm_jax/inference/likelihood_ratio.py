"""Profiles, tests and intervals for H and the noise, from the restricted likelihood ratio."""

import numpy as np
from scipy.special import expit, logit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best, climb, hurst_limits, logit_sd, search
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.problem import Problem
from fbm_jax.numerics.roots import find_root


def profile(problem: Problem, values: Floats, restricted: bool) -> Floats:
    """Return the log-likelihood of each pool at each H, maximised over all else."""
    result = np.empty((len(problem.n), len(values)))
    inside = (values >= HURST_RANGE[0]) & (values <= HURST_RANGE[1])
    rows, hurst = np.broadcast_arrays(problem.rows[:, None], values[inside])
    result[:, inside] = _profile(problem.freeing_hurst(), restricted, rows.ravel(), hurst.ravel()).reshape(
        rows.shape
    )
    for i in np.flatnonzero(~inside):
        result[:, i] = best(problem.holding_hurst(values[i]), restricted).value
    return result + problem.log_jacobian(restricted)[:, None]


def _profile(problem: Problem, restricted: bool, rows: Ints, hurst: Floats) -> Floats:
    """Climb in the other shape parameters, if any vary, from their values at the maximum."""
    others = problem.model.holding("hurst").varying
    start = Point(hurst, best(problem, restricted).point.ratio[rows]) if others else Point.at(hurst)
    return climb(problem, restricted, rows, start, others)[1]


def hurst_statistic(problem: Problem, value: float) -> Floats:
    """Return twice the fall of the restricted log-likelihood from its maximum to H = value."""
    free = problem.freeing_hurst()
    peak = best(free, restricted=True).value + free.log_jacobian(restricted=True)
    return np.maximum(2 * (peak - profile(free.sparing(), np.array([value]), restricted=True)[:, 0]), 0)


def hurst_interval(problem: Problem, z: Floats) -> Floats:
    """Return, in two columns, where each row's restricted log-likelihood has fallen by its z² / 2."""
    peak, ends = best(problem, restricted=True), hurst_limits(problem).T.ravel()
    rows, side = np.repeat(problem.rows, 2), np.tile([-1.0, 1.0], len(problem.n))
    centre, sd = logit(peak.point.hurst[rows]), logit_sd(problem, rows, peak.point.hurst[rows])

    def excess(lines: Ints, distance: Floats) -> Floats:
        hurst, row = expit(centre[lines] + side[lines] * distance), rows[lines]
        return _z_score(peak.value[row] - _profile(problem, True, row, hurst)) - z[row]

    room = np.maximum(side * (logit(ends) - centre), 0)
    distance = find_root(excess, z[rows] * sd, 1 / sd, 0.0, room)
    return np.where(distance < room, expit(centre + side * distance), ends).reshape(-1, 2)


def noise_interval(problem: Problem, z: Floats) -> Floats:
    """Do the same for the noise's standard deviation. The lower limit may be zero."""
    peak = best(problem, restricted=True)
    # The likelihood is close to quadratic in the noise's variance, so that is what is searched.
    centre = peak.point.ratio * peak.totals.quadratic / problem.contrasts
    sd = (centre + 1) * np.sqrt(2 / problem.contrasts)

    def limit(side: float) -> Floats:
        def excess(rows: Ints, distance: Floats) -> Floats:
            noise = np.ones(len(problem.n))
            noise[rows] = np.sqrt(np.maximum(centre[rows] + side * distance, 0))
            fall = peak.value[rows] - search(problem.knowing_noise(noise), True, rows).value
            return _z_score(fall) - z[rows]

        return centre + side * find_root(excess, z * sd, 1 / sd, 0.0, centre if side < 0 else np.inf)

    return np.sqrt(np.stack([limit(-1.0), limit(1.0)], axis=1)) * problem.noise_unit[:, None]


def _z_score(fall: Floats) -> Floats:
    return np.sqrt(2 * np.maximum(fall, 0))
