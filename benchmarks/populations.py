"""`population` beside the fit that it follows."""

import time

import numpy as np
import pandas as pd
from timing import serve

import fbm_jax as fbm


def _table(count: int, noise: float) -> pd.DataFrame:
    """2-D tracks of 5 to 50 points. H has the mean ½ and the spread 0.12, and log σ the spread ½."""
    rng = np.random.default_rng(0)
    hurst, sigma = rng.beta(8.2, 8.2, count), np.exp(0.5 * rng.normal(size=count))
    positions = fbm.simulate(49, hurst, sigma=sigma, size=(2, count), seed=rng)
    positions += noise * rng.normal(size=positions.shape)
    seen = np.arange(50) < rng.integers(5, 51, (count, 1))
    (track, frame), (x, y) = seen.nonzero(), positions[:, seen]
    return pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y})


def population(noise: str, rounds: str) -> dict[str, float]:
    """The best seconds for the fit, for the population, and for that with every interval and its test."""
    fbm.fit_tracks(_table(50, float(noise)), noise=float(noise) > 0).population().to_frame()
    table, times = _table(10_000, float(noise)), []
    for _ in range(int(rounds)):
        start = time.perf_counter()
        result = fbm.fit_tracks(table, noise=float(noise) > 0)
        fitted = time.perf_counter()
        group = result.population()
        group.conf_int("hurst")  # a population is fitted when it is first asked
        found = time.perf_counter()
        group.summary(), group.to_frame()
        times.append([fitted - start, found - fitted, time.perf_counter() - fitted])
    return dict(zip(["fit", "population", "whole"], np.min(times, axis=0).tolist(), strict=True))


if __name__ == "__main__":
    serve(globals())
