"""Where the search starts: at every peak of a coarse scan, in case of a second mode."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.axes import LOGIT_LIMIT
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.surface import Surface

_LOGIT_SCAN = np.array([-LOGIT_LIMIT, -3.3, -1.8, -0.8, 0.0, 0.8, 1.8, 3.3, LOGIT_LIMIT])
_FINE_SCAN = np.linspace(-LOGIT_LIMIT, 0.39, 37)
_CLOSE_SCAN = np.r_[-LOGIT_LIMIT, -5.5, np.linspace(-4.2, 4.2, 15), 5.5, LOGIT_LIMIT]
_RATIO_SCAN = np.array([0.0, 0.7, 1.6, 3.0, 5.0, 7.0, 11.0])  # in `Surface.ratio_position`
_DEPTH_SHARES = np.array([0.0, 0.4, 0.8, 1, 1, 1, 1])
_HOPELESS = 30.0  # in log-likelihood: a peak this far below the best one is not climbed
_HIDDEN = 2.0  # in log-likelihood: more than a mode can rise between the points
_ONE_MODE = 1000  # increments; in simulations the coarse scan missed no mode from 500 on


class Starts(NamedTuple):
    """At least one point for each of the rows that were asked for. `owners` are positions among those."""

    owners: Ints
    point: Point


def find_starts(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    """Return starts for the parameters that vary, with the others at their held values."""
    if (interior := problem.surface.interior) is not None:
        return _best_of(problem, restricted, interior)
    match problem.model.varying:
        case ():
            return Starts(np.arange(len(rows)), Point.at(problem.hurst[rows]))
        case ("hurst",) if problem.terms.lags:  # a long series has sharp modes, so none is hopeless
            owners, hurst = _vertices(_CLOSE_SCAN, close_scan(problem, restricted, rows)[1], np.inf)
            return Starts(owners, Point.at(hurst))
        case ("hurst",):
            return _over_hurst(problem, restricted, rows)
        case ("ratio",):
            return _over_ratio(problem, restricted, rows)
    return _over_both(problem, restricted, rows)


def close_scan(problem: Problem, restricted: bool, rows: Ints) -> tuple[Floats, Floats]:
    """Return values of H that are close enough to part the modes that lags give, and the profile there."""
    scan = Point.at(expit(_CLOSE_SCAN))
    totals = problem.surface.pools.survey(scan).take(rows)
    return scan.hurst, problem.profile(rows[:, None], scan, restricted, totals)


def _best_of(problem: Problem, restricted: bool, points: Point) -> Starts:
    """Return the best of some points for a problem with one row. A tied ν may also be what Q gives there."""
    rows = np.zeros(len(points.hurst), dtype=int)
    if problem.model.tied:
        given = _small_ratio(problem, rows, problem.surface.totals(rows, points).quadratic)
        points, rows = Point(np.tile(points.hurst, 2), np.append(points.ratio, given)), np.tile(rows, 2)
    highest = problem.profile(rows, points, restricted).argmax()
    return Starts(problem.rows, points.take(np.array([highest])))


def _over_hurst(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    scan = Point.at(expit(_LOGIT_SCAN))
    values = problem.profile(rows[:, None], scan, restricted, problem.surface.pools.survey(scan).take(rows))
    owners, hurst = _vertices(_LOGIT_SCAN, values)
    if problem.dear:
        hurst = _sharpened(values[0], hurst)
    # A short series can have rival modes at and near the lower edge, which the scan cannot separate.
    near_edge = (values.argmax(axis=1) <= 2) | (values[:, 0] > values.max(axis=1) - _HIDDEN)
    short = problem.n[rows] < _ONE_MODE * problem.seats
    if len(doubtful := np.flatnonzero(near_edge & short)):
        row, fine = np.broadcast_arrays(rows[doubtful, None], expit(_FINE_SCAN))
        more_owners, more = _vertices(_FINE_SCAN, problem.profile(row, Point.at(fine), restricted))
        owners, hurst = np.append(owners, doubtful[more_owners]), np.append(hurst, more)
    return Starts(owners, Point.at(hurst))


def _over_ratio(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    """Return the best point of the scan."""
    row = np.repeat(rows[:, None], len(_RATIO_SCAN), axis=1)
    scan, owners = _across_ratios(problem.surface, problem.hurst[rows]), np.arange(len(rows))
    if problem.model.tied:
        quadratic = problem.surface.totals(rows, Point.at(problem.hurst[rows])).quadratic
        scan.ratio[:, 0] = np.minimum(_small_ratio(problem, rows, quadratic), problem.largest_ratio)
    return Starts(owners, scan.take((owners, problem.profile(row, scan, restricted).argmax(axis=1))))


def _over_both(problem: Problem, restricted: bool, rows: Ints) -> Starts:
    """Return the peaks along the ridge of the scan, and those along its edge at ν = 0."""
    surface = problem.surface
    scan = _across_ratios(surface, expit(_LOGIT_SCAN)).ravel()
    hurst = scan.hurst
    totals = surface.pools.survey(scan).take(rows)
    scan = scan.map(lambda values: np.broadcast_to(values, totals.quadratic.shape))
    if problem.model.tied:  # a ν below the floor hardly changes the totals
        small = np.minimum(_small_ratio(problem, rows[:, None], totals.quadratic), surface.floor(hurst))
        scan = Point(scan.hurst, np.where(scan.ratio > 0, scan.ratio, small))
    values = problem.profile(rows[:, None], scan, restricted, totals)
    values = values.reshape(len(rows), len(_LOGIT_SCAN), len(_RATIO_SCAN))
    ridge, edge = values.max(axis=2), values[..., 0]
    chosen = np.zeros(values.shape, dtype=bool)
    np.put_along_axis(chosen, values.argmax(axis=2)[..., None], _peaks(ridge)[..., None], axis=2)
    chosen[..., 0] |= _peaks(edge) & (edge > ridge.max(axis=1, keepdims=True) - _HOPELESS)
    owners, places = np.nonzero(chosen.reshape(len(rows), -1))
    return Starts(owners, scan.take((owners, places)))


def _across_ratios(surface: Surface, hurst: Floats) -> Point:
    """Return the scan of ν at each H, on a new last axis. Most of it lies about a typical step's variance."""
    hurst = np.repeat(hurst[:, None], len(_RATIO_SCAN), axis=1)
    return surface.point_at(hurst, _RATIO_SCAN + _DEPTH_SHARES * surface.depth(hurst))


def _small_ratio(problem: Problem, rows: Ints, quadratic: Floats) -> Floats:
    """Return what stands in for ν = 0, which a tied ν cannot reach: its value at the scale that Q gives."""
    return problem.tied_noise[rows] ** 2 * problem.n[rows] / quadratic


def _peaks(values: Floats, depth: float = _HOPELESS) -> Bools:
    """Mark the local maxima along the last axis that are worth climbing."""
    peaks = values >= values.max(axis=-1, keepdims=True) - depth
    peaks[..., 1:] &= values[..., 1:] > values[..., :-1]
    peaks[..., :-1] &= values[..., :-1] >= values[..., 1:]
    return peaks


def _vertices(logits: Floats, values: Floats, depth: float = _HOPELESS) -> tuple[Ints, Floats]:
    """Return the line of each peak, and H at the vertex of a parabola through it."""
    lines, peak = _peaks(values, depth).nonzero()
    middle = np.minimum(np.maximum(peak, 1), len(logits) - 2)
    left, right = logits[middle] - logits[middle - 1], logits[middle + 1] - logits[middle]
    rise = (values[lines, middle] - values[lines, middle - 1]) / left
    fall = (values[lines, middle] - values[lines, middle + 1]) / right
    shift = (rise * right - fall * left) / (2 * np.where(peak == middle, rise + fall, np.inf))
    return lines, expit(logits[peak] + shift)


def _sharpened(values: Floats, hurst: Floats) -> Floats:
    """Move each vertex of one scan to the peak of a quartic, which saves a dear search a step or two."""
    sharpened = hurst.copy()
    for i, x in enumerate(logit(hurst)):
        nearest = abs(_LOGIT_SCAN - x).argsort()[:5]
        around = np.clip(x + np.linspace(-0.3, 0.3, 601), -LOGIT_LIMIT, LOGIT_LIMIT)
        highest = np.polyval(np.polyfit(_LOGIT_SCAN[nearest], values[nearest], 4), around).argmax()
        if abs(x) < _LOGIT_SCAN[-2]:  # further out the scan is too coarse for it
            sharpened[i] = expit(around[highest])
    return sharpened
