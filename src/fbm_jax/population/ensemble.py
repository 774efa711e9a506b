"""The mean squared displacement of many tracks together."""

from functools import partial

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import HURST_RANGE, Point
from fbm_jax.population.displacements import squared_displacements
from fbm_jax.runtime.study import Study

_MOST_TRACKS = 2000
_LAGS = 20


def ensemble_sums(study: Study, hurst: Floats, sd: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return some lags in frames, and there the pairs, their sum of squares and the model's.

    Each track has an H that is known to within `sd`, and a `noise` as a result reports it.
    """
    setup, design, width = study.setup, study.setup.design, study.setup.panel.shape[1]
    fitted = study.read_report.fitted.reshape(-1, width)
    tracks = np.flatnonzero(fitted.any(axis=1))
    tracks = tracks[:: -(-len(tracks) // _MOST_TRACKS)]
    longest = np.quantile(setup.panel.lengths[width * tracks], 0.9) / 2  # past it there are few pairs
    lags = np.unique(np.geomspace(1, max(longest, 2), _LAGS).round())
    sums = np.zeros((4, len(lags)))
    for track in tracks:
        shape = partial(
            _mean_shape,
            setup.model.kernel.noiseless,
            np.clip(hurst[track] + sd[track] * np.array([-1, 1]), *HURST_RANGE),
        )
        for series in width * track + np.flatnonzero(fitted[track]):
            path, frames = setup.panel.series(series).astype(float), design.positions_of(series)
            seen = np.flatnonzero(np.isfinite(path))
            errors = noise[track] * (np.ones(len(path)) if design.errors is None else design.errors[series])
            frames = seen.astype(float) if frames is None else frames[seen]
            sums += squared_displacements(frames, path[seen], errors[seen] ** 2, lags, shape, design.drift)
    sums[2] = sums[2:].max(axis=0)  # the drifts' squares cannot sum to less than 0
    return lags[sums[0] > 0], sums[:3, sums[0] > 0]


def _mean_shape(kernel: Kernel, hursts: Floats, steps: Floats) -> Floats:
    """Return the mean squared displacement relative to one step's, averaged over some values of H."""
    variances = kernel.displacement(np.append(1.0, steps), Point(hurst=hursts))
    return np.mean(variances[:, 1:] / variances[:, :1], axis=0)
