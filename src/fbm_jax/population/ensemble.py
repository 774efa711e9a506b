"""The mean squared displacement of many tracks together, beside the one that the model expects."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fbm_jax.arrays import Floats
from fbm_jax.kernels.parameters import HURST_RANGE, Point
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

_MOST_TRACKS = 2000
_LAGS = 20


class Ensemble(NamedTuple):
    """One coordinate's mean squared displacement over all tracks.

    Attributes:
        lags: In frames.
        pairs: How many pairs of values lie so far apart.
        observed: Their mean square.
        model: What the model expects of that.
        margin: The factor either way within which the observed mean is known.
    """

    lags: Floats
    pairs: Floats
    observed: Floats
    model: Floats
    margin: Floats


def ensemble(study: Study, point: Point, sd: Floats, noise: Floats, level: float) -> Ensemble:
    """Return the mean squared displacement of a study's tracks, with a margin at a confidence `level`.

    Each track has its shape parameters, of which H is known to within `sd`, and a `noise` as a result reports
    it.
    """
    setup = study.setup
    design = study.setup.design
    width = study.setup.panel.shape[1]
    fitted = study.read_report.fitted.reshape(-1, width)
    tracks = np.flatnonzero(fitted.any(axis=1))
    tracks = tracks[:: -(-len(tracks) // _MOST_TRACKS)]
    longest = np.quantile(setup.panel.lengths[width * tracks], 0.9) / 2  # past it there are few pairs
    lags = np.unique(np.geomspace(1, max(longest, 2), _LAGS).round())
    sums = np.zeros((len(tracks), 4, len(lags)))
    for track, own in zip(tracks, sums, strict=True):
        hursts = np.clip(point.hurst[track] + sd[track] * np.array([-1, 1]), *HURST_RANGE)
        points = point.take([int(track)]).moved("hurst", hursts)
        for series in width * track + np.flatnonzero(fitted[track]):
            path = setup.panel.series(series).astype(float)
            frames = design.positions_of(series)
            seen = np.flatnonzero(np.isfinite(path))
            errors = noise[track] * (np.ones(len(path)) if design.errors is None else design.errors[series])
            frames = seen.astype(float) if frames is None else frames[seen]
            own += _sums(setup, frames, path[seen], errors[seen] ** 2, lags, points)
    is_seen = sums[:, 0].any(axis=0)
    sums = sums[..., is_seen]
    pairs, squares, still, drifting = sums.sum(axis=0)
    model = np.maximum(still, drifting)  # the drifts' squares cannot sum to less than 0
    margin = _margin(sums[:, 0], sums[:, 1], level)
    return Ensemble(lags[is_seen], pairs, squares / pairs, model / pairs, margin)


def _margin(pairs: Floats, squares: Floats, level: float) -> Floats:
    """Return the margin of a ratio of sums over independent rows, by Student's law for its logarithm."""
    count = np.count_nonzero(pairs, axis=0)
    degrees = np.where(count > 1, count - 1, np.nan)
    influence = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny) - pairs / pairs.sum(axis=0)
    error = np.sqrt((influence**2).sum(axis=0) * count / degrees)
    return np.exp(stdtrit(degrees, (1 + level) / 2) * error)


def _sums(setup: Setup, frames: Floats, path: Floats, noise: Floats, lags: Floats, points: Point) -> Floats:
    """Return each lag's number of pairs, their sum of squares, and the model's without and with a drift.

    `noise` has each value's error variance. The kernel, averaged over `points`, gives the path's own mean
    squared displacement up to a factor. That factor and the squared drift are unbiased estimates, from the
    single steps and the whole displacement. Unlike maximum likelihood's, their errors cancel over tracks.
    """
    steps = np.diff(frames)
    span = frames[-1] - frames[0]
    if len(steps) <= setup.design.drift:
        return np.zeros((4, len(lags)))
    variances = setup.model.kernel.noiseless.displacement(np.r_[1.0, steps, span, lags], points)
    curve = np.mean(variances[:, 1:] / variances[:, :1], axis=0)
    at_steps, at_span, at_lags = np.split(curve, [len(steps), len(steps) + 1])
    moments = [
        np.sum(np.diff(path) ** 2 - noise[1:] - noise[:-1]),
        (path[-1] - path[0]) ** 2 - noise[0] - noise[-1],
    ]
    still = drifting = moments[0] / at_steps.sum() * at_lags
    if setup.design.drift:
        terms = np.array([[at_steps.sum(), steps @ steps], [at_span[0], span**2]])
        drifting = np.linalg.solve(terms, moments) @ np.array([at_lags, lags**2])

    later = np.minimum(frames.searchsorted(frames + lags[:, None]), len(frames) - 1)
    paired = frames[later] == frames + lags[:, None]
    pairs = paired.sum(axis=1)
    errors = np.vecdot(paired, noise + noise[later])
    squares = np.vecdot(paired, (path[later] - path) ** 2)
    return np.array([pairs, squares, pairs * still + errors, pairs * drifting + errors])
