"""A series' squared displacements beside those that a model expects of it."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats


def squared_displacements(
    frames: Floats, path: Floats, noise: Floats, lags: Floats, shape: Callable[[Floats], Floats], drift: bool
) -> Floats:
    """Return each lag's number of pairs, their sum of squares, and the model's without and with a drift.

    `noise` has each value's error variance, and `shape` gives the path's own mean squared displacement up to
    a factor. That factor and the squared drift are unbiased estimates, from the series' single steps and its
    whole displacement. Unlike maximum likelihood's, their errors cancel over many short series.
    """
    steps, span = np.diff(frames), frames[-1] - frames[0]
    if len(steps) <= drift:
        return np.zeros((4, len(lags)))
    curve = shape(np.r_[steps, span, lags])
    at_steps, at_span, at_lags = np.split(curve, [len(steps), len(steps) + 1])
    moments = [
        np.sum(np.diff(path) ** 2 - noise[1:] - noise[:-1]),
        (path[-1] - path[0]) ** 2 - noise[0] - noise[-1],
    ]
    still = drifting = moments[0] / at_steps.sum() * at_lags
    if drift:
        terms = np.array([[at_steps.sum(), steps @ steps], [at_span[0], span**2]])
        drifting = np.linalg.solve(terms, moments) @ np.array([at_lags, lags**2])

    later = np.minimum(frames.searchsorted(frames + lags[:, None]), len(frames) - 1)
    paired = frames[later] == frames + lags[:, None]
    pairs, errors = paired.sum(axis=1), np.vecdot(paired, noise + noise[later])
    return np.array(
        [
            pairs,
            np.vecdot(paired, (path[later] - path) ** 2),
            pairs * still + errors,
            pairs * drifting + errors,
        ]
    )
