"""Profiles, tests and intervals for H and the noise, from the restricted likelihood ratio."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from fbm_jax.estimation.iteration import find_root
from fbm_jax.estimation.problem import Problem
from fbm_jax.estimation.search import Optimum, best, climb, search
from fbm_jax.likelihood.axes import HURST_RANGE, LOGIT_LIMIT

_FAINT_NOISE = 1e-12  # in units of the increments: no different from none


def logit_sd(problem: Problem, hurst: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a rough standard error of logit H, to start searches with."""
    sd = np.minimum(0.65, 1.4 * np.sqrt(hurst)) / np.sqrt(problem.contrasts[rows])
    return np.minimum(sd / (hurst * (1 - hurst)), 1.0)


def profile(problem: Problem, values: np.ndarray, restricted: bool) -> np.ndarray:
    """Return the log-likelihood of each pool at each H, maximised over all else."""
    free = problem if problem.hurst is None else replace(problem, hurst=None)
    result = np.empty((len(problem.n), len(values)))
    inside = (values >= HURST_RANGE[0]) & (values <= HURST_RANGE[1])
    rows, hurst = np.broadcast_arrays(problem.rows[:, None], values[inside])
    if problem.noisy:
        result[:, inside] = _profile(
            free, restricted, rows.ravel(), hurst.ravel(), best(free, restricted)
        ).reshape(rows.shape)
    else:
        result[:, inside] = free.profile(rows, hurst, np.zeros(rows.shape), restricted)
    for i in np.flatnonzero(~inside):
        result[:, i] = search(replace(problem, hurst=np.full(len(problem.n), values[i])), restricted).value
    return result + problem.log_jacobian(restricted)[:, None]


def _profile(
    problem: Problem, restricted: bool, rows: np.ndarray, hurst: np.ndarray, peak: Optimum
) -> np.ndarray:
    return climb(problem, restricted, rows, hurst, peak.ratio[rows], hold_hurst=True).value


def hurst_statistic(problem: Problem, value: float) -> np.ndarray:
    """Return twice the fall of the restricted log-likelihood from its maximum to H = value."""
    free = problem if problem.hurst is None else replace(problem, hurst=None)
    peak = best(free, restricted=True).value + free.log_jacobian(restricted=True)
    return np.maximum(2 * (peak - profile(free, np.array([value]), restricted=True)[:, 0]), 0)


def hurst_interval(problem: Problem, peak: Optimum, z: float) -> np.ndarray:
    """Return, in two columns, where the restricted log-likelihood has fallen by z² / 2."""
    rows, side = np.repeat(problem.rows, 2), np.tile([-1.0, 1.0], len(problem.n))
    centre, sd = logit(peak.hurst)[rows], logit_sd(problem, peak.hurst, problem.rows)[rows]

    def excess(lines: np.ndarray, distance: np.ndarray) -> np.ndarray:
        hurst = expit(centre[lines] + side[lines] * distance)
        fall = peak.value[rows[lines]] - _profile(problem, True, rows[lines], hurst, peak)
        return np.sqrt(2 * np.maximum(fall, 0)) - z

    room = np.maximum(LOGIT_LIMIT - side * centre, 0)
    distance = find_root(excess, z * sd, 1 / sd, 0.0, room)
    limits = np.where(distance < room, expit(centre + side * distance), np.tile(HURST_RANGE, len(problem.n)))
    return limits.reshape(-1, 2)


def noise_interval(problem: Problem, peak: Optimum, z: float) -> np.ndarray:
    """Do the same for the noise's standard deviation. The lower limit may be zero."""
    totals = problem.surface.totals(problem.rows, peak.hurst, peak.ratio)
    centre = peak.ratio * totals.quadratic / problem.contrasts
    # The likelihood is close to quadratic in the noise's variance, so that is what is searched.
    sd = (centre + 1) * np.sqrt(2 / problem.contrasts)

    def limit(side: float) -> np.ndarray:
        def excess(rows: np.ndarray, distance: np.ndarray) -> np.ndarray:
            noise = np.ones(len(problem.n))
            noise[rows] = np.sqrt(np.maximum(centre[rows] + side * distance, _FAINT_NOISE**2))
            fall = peak.value[rows] - search(problem.knowing(noise=noise), True, rows).value
            return np.sqrt(2 * np.maximum(fall, 0)) - z

        return centre + side * find_root(excess, z * sd, 1 / sd, 0.0, centre if side < 0 else np.inf)

    return np.sqrt(np.stack([limit(-1.0), limit(1.0)], axis=1)) * problem.scale[:, None]
