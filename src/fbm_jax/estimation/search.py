"""The maximum of the likelihood over whichever of H and the noise are unknown."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from fbm_jax.estimation.iteration import maximise
from fbm_jax.estimation.polish import polish
from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood.axes import HURST_RANGE, LOGIT_LIMIT
from fbm_jax.likelihood.surface import Totals

# A coarse grid picks the starts. Every local maximum on it is climbed, in case of a second mode.
_LOGIT_SCAN = np.array([-LOGIT_LIMIT, -3.3, -1.8, -0.8, 0.0, 0.8, 1.8, 3.3, LOGIT_LIMIT])
_FINE_SCAN = np.linspace(-LOGIT_LIMIT, 0.39, 37)
_NOISE_SCAN = np.array([0.0, 0.7, 1.6, 3.0, 5.0, 7.0, 11.0])
_HOPELESS = 30.0  # in log-likelihood: a peak this far below the best one is not climbed
_HIDDEN = 2.0  # in log-likelihood: more than a mode can rise between the points
_ONE_MODE = 1000  # increments; in simulations the coarse scan missed no mode from 500 on
_SMALLEST_LOG_RATIO = -80.0


class Optimum(NamedTuple):
    """H, the noise ratio ν and the `Problem.log_density` at a maximum."""

    hurst: np.ndarray
    ratio: np.ndarray
    value: np.ndarray


def best(problem: Problem, restricted: bool) -> Optimum:
    """Return `search` of all rows, which is done only once."""
    if restricted not in problem.optima:
        problem.optima[restricted] = search(problem, restricted)
    return problem.optima[restricted]


def search(problem: Problem, restricted: bool, rows: np.ndarray | None = None) -> Optimum:
    """Return the global maximum of each row."""
    rows = problem.rows if rows is None else rows
    if problem.hurst is not None:
        hurst = problem.hurst[rows]
        return climb(problem, restricted, rows, hurst, _ratio_start(problem, restricted, rows, hurst))
    if problem.noisy:
        lines, hurst, ratio = _starts_with_noise(problem, restricted, rows)
        found = climb(problem, restricted, rows[lines], hurst, ratio)
    else:
        lines, hurst = _starts(problem, restricted, rows)
        hurst, settled = polish(problem, restricted, rows[lines], hurst)
        ratio = np.zeros(len(lines))
        if not settled.all():
            hurst[~settled] = climb(
                problem, restricted, rows[lines[~settled]], hurst[~settled], ratio[~settled]
            ).hurst
        found = Optimum(hurst, ratio, problem.profile(rows[lines], hurst, ratio, restricted))
    if len(lines) == len(rows):
        return found
    order = np.lexsort((-found.value, lines))
    highest = order[np.searchsorted(lines[order], np.arange(len(rows)))]
    return Optimum(*(field[highest] for field in found))


def climb(
    problem: Problem,
    restricted: bool,
    rows: np.ndarray,
    hurst: np.ndarray,
    ratio: np.ndarray,
    hold_hurst: bool = False,
) -> Optimum:
    """Return the local maximum above each start. A row may appear more than once."""
    free_hurst = problem.hurst is None and not hold_hurst
    coordinates = [(logit(hurst), -LOGIT_LIMIT, LOGIT_LIMIT)] if free_hurst else []
    if problem.estimates_noise:
        coordinates.append((np.log1p(ratio / problem.floor(hurst)), 0.0, problem.noise_reach))
    elif problem.noisy:  # the noise is known, so the ratio stands for σ
        coordinates.append((np.log(ratio), _SMALLEST_LOG_RATIO, np.log(problem.largest_ratio)))
    if not coordinates:
        return Optimum(hurst, ratio, problem.profile(rows, hurst, ratio, restricted))

    def decode(lines: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = expit(points[..., 0]) if free_hurst else hurst[lines]
        if problem.estimates_noise:
            return h, problem.floor(h) * np.expm1(points[..., -1])
        return h, np.exp(points[..., -1]) if problem.noisy else np.zeros(h.shape)

    def objective(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
        lines = lines.repeat(points.shape[1]).reshape(points.shape[:2])
        return problem.profile(rows[lines], *decode(lines, points), restricted)

    start, lower, upper = (np.array(part).T for part in zip(*coordinates, strict=True))
    point, value = maximise(objective, start, lower, upper)
    best_hurst, best_ratio = decode(np.arange(len(rows)), point)
    if free_hurst:  # report the limits as they are written
        best_hurst[point[:, 0] <= -LOGIT_LIMIT], best_hurst[point[:, 0] >= LOGIT_LIMIT] = HURST_RANGE
    return Optimum(best_hurst, best_ratio, value)


def _peaks(values: np.ndarray) -> np.ndarray:
    """Mark the local maxima along the last axis that are worth climbing."""
    peaks = values >= values.max(axis=-1, keepdims=True) - _HOPELESS
    peaks[..., 1:] &= values[..., 1:] > values[..., :-1]
    peaks[..., :-1] &= values[..., :-1] >= values[..., 1:]
    return peaks


def _starts(problem: Problem, restricted: bool, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return lines and H for the peaks of the scan."""
    ratio = np.zeros(len(_LOGIT_SCAN))
    totals = Totals(*(field[rows] for field in problem.surface.scan(expit(_LOGIT_SCAN), ratio)))
    variance = problem.step_variance(rows[:, None], totals, ratio, restricted)
    values = problem.log_density(rows[:, None], totals, variance, restricted)
    lines, hurst = _vertices(_LOGIT_SCAN, values)
    # A short series can have rival modes at and near the lower edge, which the scan cannot separate.
    near_edge = (values.argmax(axis=1) <= 2) | (values[:, 0] > values.max(axis=1) - _HIDDEN)
    if len(close := (near_edge & (problem.n[rows] < _ONE_MODE * problem.surface.seats)).nonzero()[0]):
        row, fine = np.broadcast_arrays(rows[close, None], expit(_FINE_SCAN))
        more_lines, more = _vertices(_FINE_SCAN, problem.profile(row, fine, np.zeros(row.shape), restricted))
        lines, hurst = np.append(lines, close[more_lines]), np.append(hurst, more)
    return lines, hurst


def _vertices(logits: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the line of each peak, and H at the vertex of a parabola through it."""
    lines, peak = _peaks(values).nonzero()
    middle = np.minimum(np.maximum(peak, 1), len(logits) - 2)
    left, right = logits[middle] - logits[middle - 1], logits[middle + 1] - logits[middle]
    rise = (values[lines, middle] - values[lines, middle - 1]) / left
    fall = (values[lines, middle] - values[lines, middle + 1]) / right
    shift = (rise * right - fall * left) / (2 * np.where(peak == middle, rise + fall, np.inf))
    return lines, expit(logits[peak] + shift)


def _starts_with_noise(
    problem: Problem, restricted: bool, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return lines, H and ν: the peaks along the ridge of the scan, and those with no noise."""
    hurst = np.repeat(expit(_LOGIT_SCAN), len(_NOISE_SCAN))
    ratio = problem.floor(hurst) * np.expm1(np.tile(_NOISE_SCAN, len(_LOGIT_SCAN)))
    totals = Totals(*(field[rows] for field in problem.surface.scan(hurst, ratio)))
    ratio = np.broadcast_to(ratio, totals.quadratic.shape)
    if problem.noise is not None:  # ν cannot be 0, but a small known noise hardly changes the totals
        small = problem.noise[rows, None] ** 2 * problem.n[rows, None] / totals.quadratic
        ratio = np.where(ratio > 0, ratio, np.minimum(small, problem.floor(hurst)))
    variance = problem.step_variance(rows[:, None], totals, ratio, restricted)
    values = problem.log_density(rows[:, None], totals, variance, restricted)
    values = values.reshape(len(rows), len(_LOGIT_SCAN), len(_NOISE_SCAN))

    chosen = np.zeros(values.shape, dtype=bool)
    ridge = values.max(axis=2)
    np.put_along_axis(chosen, values.argmax(axis=2)[..., None], _peaks(ridge)[..., None], axis=2)
    chosen[..., 0] |= _peaks(values[..., 0]) & (values[..., 0] > ridge.max(axis=1, keepdims=True) - _HOPELESS)
    lines, point = np.nonzero(chosen.reshape(len(rows), -1))
    return lines, hurst[point], ratio[lines, point]


def _ratio_start(problem: Problem, restricted: bool, rows: np.ndarray, hurst: np.ndarray) -> np.ndarray:
    """Return a start for ν when H is known."""
    if not problem.noisy:
        return np.zeros(len(rows))
    ratio = problem.floor(hurst)[:, None] * np.expm1(_NOISE_SCAN)
    if problem.noise is not None:
        plain = problem.surface.totals(rows, hurst, ratio[:, 0]).quadratic / problem.n[rows]
        ratio[:, 0] = np.minimum(problem.noise[rows] ** 2 / plain, problem.largest_ratio)
    values = problem.profile(
        np.broadcast_to(rows[:, None], ratio.shape),
        np.broadcast_to(hurst[:, None], ratio.shape),
        ratio,
        restricted,
    )
    return ratio[np.arange(len(rows)), values.argmax(axis=1)]
