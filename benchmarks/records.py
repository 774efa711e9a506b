"""fbm-jax's tasks on records with gaps and uneven times. Each returns seconds for jobs that take turns."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import resident, serve

import fbm_jax as fbm

RNG = np.random.default_rng(0)
Jobs = dict[str, Callable[[], Any]]
BUSY = "import numpy as np\nx = np.ones((300, 300))\nwhile True: x @ x"


def best_times(jobs: Jobs, rounds: int = 3) -> dict[str, float]:
    """Return each job's best time, after a round that is not timed."""
    times = {name: [] for name in jobs}
    for _ in range(1 + rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: min(found[1:]) for name, found in times.items()}


def _holed(y: np.ndarray, share: float) -> np.ndarray:
    return np.where(RNG.random(y.shape) < share, np.nan, y)


def _batch() -> Jobs:
    y = fbm.simulate(999, 0.7, size=2000, seed=RNG)
    holed = _holed(y, 0.02)
    return {"holed": lambda: fbm.fit(holed), "complete": lambda: fbm.fit(y)}


def _tracks() -> Jobs:
    positions = fbm.simulate(99, 0.4, size=(2, 2000), seed=RNG) + 0.5 * RNG.normal(size=(2, 2000, 100))

    def job(seen: np.ndarray) -> Callable[[], Any]:
        (track, frame), (x, y) = seen.nonzero(), positions[:, seen]
        table = pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y})
        return lambda: fbm.fit_tracks(table, noise=True)

    seen = (np.arange(100) < RNG.integers(10, 101, (2000, 1))) & (RNG.random((2000, 100)) > 0.05)
    return {"ragged": job(seen), "complete": job(np.ones_like(seen))}


def _daily(days: int) -> Callable[[], fbm.FitResult]:
    angle = 2 * np.pi * np.arange(days) / 365.25
    cycle = np.column_stack([np.sin(angle), np.cos(angle)])
    y = _holed(fbm.simulate(days - 1, 0.4, seed=RNG) + RNG.normal(size=days) + cycle @ [2, 1], 0.1)
    return lambda: fbm.fit(y, noise=True, exog=cycle)


def _uneven(count: int) -> Callable[[], fbm.FitResult]:
    """Brownian motion at Poisson times, which is the one fBm that is easy to draw there."""
    intervals = RNG.exponential(size=count)
    times, y = intervals.cumsum(), (np.sqrt(intervals) * RNG.normal(size=count)).cumsum()
    return lambda: fbm.fit(y, times=times)


def batch() -> dict[str, float]:
    """2,000 × 1,000, with and without 2% of each missing."""
    return best_times(_batch())


def tracks() -> dict[str, float]:
    """2,000 tracks with noise: ragged and complete."""
    return best_times(_tracks())


def daily() -> dict[str, float]:
    """Ten and forty years of days with noise and a cycle, and a Cholesky of the former's size."""
    short, long, matrix = _daily(3650), _daily(14_600), np.eye(3650) + 1
    return best_times(
        {
            "cholesky": lambda: np.linalg.cholesky(matrix),
            "fit": short,
            "summary": lambda: short().summary(),
            "long fit": long,
            "long summary": lambda: long().summary(),
        }
    )


def uneven() -> dict[str, float]:
    """10⁴ and 10⁵ uneven times."""
    return best_times({"short": _uneven(10**4), "long": _uneven(10**5)}, 2)


def uneven_once(count: str) -> dict[str, float]:
    """One fit's seconds, and the process's peak bytes over what it held before."""
    job = _uneven(int(count))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = resident("VmRSS"), time.perf_counter()
    job()
    return {"seconds": time.perf_counter() - start, "bytes": resident("VmHWM") - before}


def long() -> dict[str, float]:
    """48,000 values, with and without 800 missing."""
    y = fbm.simulate(47_999, 0.7, seed=RNG)
    holed = y.copy()
    holed[RNG.choice(np.arange(1, 47_999), 800, replace=False)] = np.nan
    return best_times(
        {"holed": lambda: fbm.fit(holed), "complete": lambda: [fbm.fit(y) for _ in range(10)]}, 5
    )


def loaded() -> dict[str, list[float]]:
    """Several jobs on an idle machine, and then beside a busy process for each core."""
    jobs = {
        "batch with gaps": _batch()["holed"],
        "ragged tracks": _tracks()["ragged"],
        "3,650 days": _daily(3650),
        "10⁴ uneven times": _uneven(10**4),
    }
    idle, environment = best_times(jobs, 1), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    others = [
        subprocess.Popen([sys.executable, "-c", BUSY], env=environment) for _ in os.sched_getaffinity(0)
    ]
    try:
        return {name: [seconds, idle[name]] for name, seconds in best_times(jobs, 1).items()}
    finally:
        for other in others:
            other.kill()
            other.wait()


if __name__ == "__main__":
    serve(globals())
