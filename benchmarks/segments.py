"""The tasks on segments: tracks that switch between two states, one long series, and memory."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import resident, serve

import fbm_jax as fbm

_STATES = ((0.35, 0.7), (0.6, 1.4))  # the mean H and the typical σ
_DURATIONS = (60, 25)


def save_tracks(file: str) -> None:
    """Save 1,200 noisy 2-D tracks of 20 to 200 frames, half of them 200. Each visit has its own H and σ."""
    rng = np.random.default_rng(0)
    tables = []
    for particle, frames in enumerate(rng.integers(20, 380, 1200).clip(max=200).tolist()):
        state = int(rng.integers(2))
        steps = np.empty((2, 0))
        while steps.shape[1] < frames:
            hurst, sigma = _STATES[state]
            count = 2 + int(rng.geometric(1 / _DURATIONS[state]))
            own = hurst + 0.06 * rng.normal(), sigma * np.exp(0.2 * rng.normal())
            steps = np.hstack([steps, np.diff(fbm.simulate(count, own[0], sigma=own[1], size=2, seed=rng))])
            state = 1 - state
        x, y = steps[:, :frames].cumsum(axis=1) + 0.12 * rng.normal(size=(2, frames))
        tables.append(pd.DataFrame({"particle": particle, "frame": range(frames), "x": x, "y": y}))
    pd.concat(tables).to_csv(file, index=False)


def tracks(file: str) -> float:
    """Seconds from a file of tracks to their segments and states, with the imports and the compiling."""
    start = time.perf_counter()
    found = fbm.fit_tracks(file, noise=0.12, drift=False).segment("auto")
    found.to_frame()
    found.summary()
    return time.perf_counter() - start


def long(n: str) -> float:
    """Seconds to fit and segment a series that changes its H and then its σ, after compiling."""

    def run(count: int) -> float:
        parts = enumerate([(0.4, 1), (0.7, 1), (0.7, 1.5)])
        steps = [
            fbm.simulate(count // 3, hurst, sigma=sigma, kind="stationary", seed=i)
            for i, (hurst, sigma) in parts
        ]
        start = time.perf_counter()
        fbm.fit(np.concatenate(steps), kind="stationary").segment().to_frame()
        return time.perf_counter() - start

    run(15_000)
    return run(int(n))


def memory(count: str) -> int:
    """The most bytes that segmenting so many series of 250 steps adds to the process, after compiling."""
    y = fbm.simulate(250, 0.6, size=int(count), seed=0)
    fbm.fit(y[:20]).segment()
    result = fbm.fit(y)
    Path("/proc/self/clear_refs").write_text("5")  # which forgets the peak so far
    before = resident("VmRSS")
    result.segment()
    return resident("VmHWM") - before


if __name__ == "__main__":
    serve(globals())
