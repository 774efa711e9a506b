"""The exact likelihood weighs the modes of a regression on lags.

A rough series that is slowly pulled back to its mean can look like one with very long memory. So with `ar`,
the likelihood often has two modes in H, its twins. Within each, the likelihood that is conditional on the
first values serves. Between them it misleads: integrating φ out as a regressor punishes a root near 1. So
each mode is moved to the height that the exact likelihood has there, at its best φ.
"""

from itertools import pairwise

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.starts import CLOSE_SCAN, scanned
from fbm_jax.kernels.arma import LARGEST_PARTIAL, Arma
from fbm_jax.kernels.feedback import to_partials
from fbm_jax.kernels.parameters import HURST, Chart, Point
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.problem import Modes, Problem, Twins
from fbm_jax.likelihood.solvers.filtered import FilteredSolver
from fbm_jax.likelihood.solvers.guarded import GuardedSolver
from fbm_jax.likelihood.tilt import Tilt
from fbm_jax.numerics.climbing import maximise
from fbm_jax.series.sample import Sample

REACH = 7.0  # in log-likelihood; a lower mode is cut off
# The exact likelihood lifts the mode of lower H by up to about 1.5 log N, and sinks it by up to 4. A mode
# that this cannot bring within reach is not weighed.
_LIFT, _SINKING = 1.5, 4.0
# The full likelihood leans to the rough mode, and the restricted one to the other. With this share of the
# restricted one's own term, intervals cover about equally well whichever is true. See docs/method.md.
_RESTRICTED_SHARE = 2 / 3
_RAMP = 1 / 3  # of the way from a valley to the lower mode, over which that mode's weight sets in
_ENOUGH = 0.05  # in log-likelihood: the last step to the best φ is taken on trust


def weighed(problem: Problem, modes: Modes) -> tuple[Modes, Twins]:
    """Return the restricted modes at their new heights, and what does the same to the whole likelihood."""
    count = len(problem.n)
    owners, values = modes.owners, modes.values.copy()
    logits = HURST.transform(modes.point.hurst)
    most = max(np.bincount(owners).max() - 1, 1)
    tilt = Tilt(np.zeros((count, most)), np.ones((count, most)), np.zeros((count, most)))
    valleys = np.full((count, most), np.nan)
    several = np.flatnonzero(np.bincount(owners) > 1)
    scans = scanned(problem, True, several, close=True)[1] if len(several) else ()
    coefficients = problem.coefficients(owners, modes.point)[0][..., problem.terms.columns("ar")]
    for row, scan in zip(several.tolist(), scans, strict=True):
        own = np.arange(*owners.searchsorted([row, row + 1]))
        own = own[logits[own].argsort()]
        is_rougher = np.arange(len(own)) < values[own].argmax()
        depths = REACH + np.where(is_rougher, _LIFT * np.log(problem.n[row]), _SINKING)
        hopeful = own[values[own] > values[own].max() - depths]
        if len(hopeful) > 1:
            exact = _exact_heights(problem, row, modes.point.hurst[hopeful], coefficients[hopeful])
            chosen = values[hopeful[exact.argmax()]]  # the others are set relative to the winner
            values[own] += chosen - values[own].max()
            values[hopeful] = chosen + exact - exact.max()
        best = int(values[own].argmax())
        ramps = []
        for outwards in (own[best::-1], own[best:]):
            for near, far in pairwise(outwards):
                valley = _valley(scan, logits[near], logits[far])
                rise = values[far] - modes.values[far] - (values[near] - modes.values[near])
                ramps.append((valley, valley + _RAMP * (logits[far] - valley), rise))
        for field, column in zip(tilt, zip(*ramps, strict=True), strict=True):
            field[row, : len(column)] = column
        valleys[row, : len(ramps)] = HURST.untransform(tilt.starts[row, : len(ramps)])
    return modes._replace(values=values), Twins(tilt, valleys, REACH)


def _valley(scan: Floats, first: float, second: float) -> float:
    """Return the logit of H at which a scan is lowest between two modes."""
    between = np.flatnonzero((CLOSE_SCAN - first) * (CLOSE_SCAN - second) < 0)
    return float(CLOSE_SCAN[between[scan[between].argmin()]]) if len(between) else (first + second) / 2


def _exact_heights(problem: Problem, row: int, hursts: Floats, ar: Floats) -> Floats:
    """Return a pool's exact log-likelihood at some H, at the best φ near `ar`: (H, member, lag)."""
    kernel = Arma(problem.model.kernel, (problem.terms.lags, 0))
    unlagged = problem.pools.unlagged(row).items()
    direct = len(problem.terms.covariates)  # they act on the errors, as they do in the regression
    each = [_at_best_ar(problem, kernel, one, direct, hursts, ar[:, member]) for member, one in unlagged]
    return np.sum(each, axis=0)


def _at_best_ar(
    problem: Problem, kernel: Arma, sample: Sample, direct: int, hursts: Floats, ar: Floats
) -> Floats:
    """Return the same for one series, of whose covariates the last `direct` skip the filter."""
    columns = sample.drift + len(sample.covariates)
    solver = GuardedSolver(FilteredSolver(sample, kernel, direct), columns)
    chart = Chart(kernel.parameters[1:], problem.scales)
    contrasts = sample.layout.count - _RESTRICTED_SHARE * columns

    def height(lines: Ints, positions: Floats) -> Floats:
        points = chart.moved(Point(hurst=hursts[lines, None]), positions).ravel()
        gls = solver.gls(points, np.zeros(1, dtype=int))
        gls = gls._replace(design_log_det=_RESTRICTED_SHARE * gls.design_log_det)
        return formulas.profile(gls, contrasts, restricted=True).reshape(positions.shape[:2])

    start = np.arctanh(to_partials(ar, min(1 - 1 / sample.layout.count, LARGEST_PARTIAL)))
    lower, upper = chart.limits
    return maximise(height, start, lower, upper, enough=_ENOUGH)[1]
