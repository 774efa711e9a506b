"""Tables of simulated 2-D tracks whose exponents and scales are drawn from known laws."""

import numpy as np
import pandas as pd
import reference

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


def as_table(positions, **columns):
    """Return the table of positions by (track, frame, coordinate). Further columns have an entry a track."""
    track, frame = np.indices(positions.shape[:2]).reshape(2, -1)
    axes = dict(zip("xyz", positions.reshape(len(track), -1).T, strict=False))
    return pd.DataFrame(
        {"particle": track, "frame": frame, **axes} | {k: v[track] for k, v in columns.items()}
    )


def bound_and_free(count, points, share, slow=0.0, seed=0):
    """Brownian tracks with steps of 1 and an error of ¼. The first `share` of them have steps of `slow`."""
    rng = np.random.default_rng(seed)
    steps = np.where(np.arange(count) < share * count, slow, 1)[:, None, None] * rng.normal(
        size=(count, points, 2)
    )
    return steps.cumsum(axis=1) + 0.25 * rng.normal(size=steps.shape)


def switching(count, steps, states, leaving, noise=0.0, seed=0, width=2):
    """Return positions that switch between two `states` (H, σ), and the state of each step.

    `leaving` has the chance that each state ends at a step. A track starts in each by its share of the time.
    """
    rng = np.random.default_rng(seed)
    labels = np.empty((count, steps), dtype=int)
    labels[:, 0] = rng.random(count) < leaving[0] / sum(leaving)
    for t in range(1, steps):
        labels[:, t] = labels[:, t - 1] ^ (rng.random(count) < np.take(leaving, labels[:, t - 1]))
    moves = np.empty((count, steps, width))
    roots = [sigma * np.linalg.cholesky(reference.fgn_covariance(steps, hurst)) for hurst, sigma in states]
    for own, label in zip(moves, labels, strict=True):
        for run in np.split(np.arange(steps), np.flatnonzero(np.diff(label)) + 1):
            own[run] = roots[label[run[0]]][: len(run), : len(run)] @ rng.normal(size=(len(run), width))
    positions = np.pad(moves.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    return positions + noise * rng.normal(size=positions.shape), labels
