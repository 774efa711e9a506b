"""Tables of simulated 2-D tracks whose exponents and scales are drawn from known laws."""

import numpy as np
import pandas as pd

import fbm_jax as fbm


def tracks(
    count, points, mean=0.5, spread=0.0, log_sigma_sd=0.0, *, noise=0.0, missing=0.0, seed=0, **options
):
    """Return the table, whose column `hurst` has the truth. `points` may differ from track to track."""
    rng, points = np.random.default_rng(seed), np.broadcast_to(points, count)
    size = mean * (1 - mean) / spread**2 - 1 if spread else None
    hurst = (
        rng.beta(mean * size, (1 - mean) * size, count).clip(0.001, 0.999) if size else np.full(count, mean)
    )
    sigma = options.pop("sigma", 1.0) * np.exp(log_sigma_sd * rng.normal(size=(count, 1)))
    y = fbm.simulate(int(points.max()) - 1, hurst[:, None], sigma=sigma, size=(count, 2), seed=rng, **options)
    y += noise * rng.normal(size=y.shape)
    seen = (np.arange(points.max()) < points[:, None]) & (rng.random((count, points.max())) >= missing)
    track, frame = seen.nonzero()
    columns = {"x": y[track, 0, frame], "y": y[track, 1, frame], "hurst": hurst[track]}
    return pd.DataFrame({"particle": track, "frame": frame, **columns})


def fast_and_slow(seed=0, noise=0.0):
    """150 fast Brownian tracks of 5 points, and 30 slow ones of 30."""
    sigma = np.repeat([3.0, 1.0], [150, 30])[:, None]
    return tracks(180, np.repeat([5, 30], [150, 30]), sigma=sigma, noise=noise, seed=seed)
