"""The tasks that time a whole answer: intervals, checks and forecasts, beside the fits that they follow."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from timing import serve

import fbm_jax as fbm

Job = tuple[Callable[[], Any], Callable[[Any], Any]]


def _in_turns(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Return the best seconds of each job, which is timed on what its first function has just made."""
    times = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds + 1):
        for name, (prepare, work) in jobs.items():
            made = prepare()
            start = time.perf_counter()
            work(made)
            times[name] = min(times[name], time.perf_counter() - start)
    return times


def _whole(work: Callable[[], Any]) -> Job:
    return lambda: None, lambda _: work()


def plain(file: str) -> dict[str, float]:
    """Seconds for a batch's fit, and for what follows it."""
    y = np.load(file)

    def fit() -> fbm.FitResult:
        return fbm.fit(y)

    jobs = {
        "fit": _whole(fit),
        "frame": _whole(lambda: fit().to_frame()),
        "diagnostics": (fit, lambda result: result.diagnostics()),
        "forecast": (fit, lambda result: result.forecast(10)),
        "point": (fit, lambda result: result.forecast(10, None)),
        "ar": _whole(lambda: fbm.fit(y, ar=1)),
    }
    return _in_turns(jobs, 8)


def noisy(file: str) -> dict[str, float]:
    """Seconds for a fit with noise, which is half as large as a step, and for one with its intervals."""
    y = np.load(file)
    y += np.random.default_rng(0).normal(0, 0.5, y.shape)
    jobs = {
        "fit": _whole(lambda: fbm.fit(y, noise=True)),
        "frame": _whole(lambda: fbm.fit(y, noise=True).to_frame()),
    }
    return _in_turns(jobs, 2)


def horizons() -> dict[str, float]:
    """Seconds for a forecast of 5,000 steps from 300 values, and for one of 500."""
    y = fbm.simulate(299, 0.7, seed=0)
    jobs = {
        "long": (lambda: fbm.fit(y), lambda result: result.forecast(5000)),
        "short": (lambda: fbm.fit(y), lambda result: result.forecast(500)),
    }
    return _in_turns(jobs, 5)


def backtest() -> dict[str, float]:
    """Seconds for 2,960 windows' point forecasts of 20 steps, and for their fits."""
    y = fbm.simulate(3458, 0.12, seed=0)
    jobs = {
        "forecast": (lambda: fbm.rolling(y, 500), lambda result: result.forecast(20, None)),
        "fit": _whole(lambda: fbm.rolling(y, 500)),
    }
    return _in_turns(jobs, 5)


def short_tracks() -> dict[str, float]:
    """Seconds for the summary of 1,000 noisy tracks of 5 to 50 points, and for their fit."""
    rng = np.random.default_rng(0)
    tracks = []
    for track, count in enumerate(rng.integers(5, 51, 1000).tolist()):
        x, y = fbm.simulate(count - 1, 0.4, size=2, seed=rng) + rng.normal(0, 0.5, (2, count))
        tracks.append(pd.DataFrame({"track": track, "frame": np.arange(count), "x": x, "y": y}))
    table = pd.concat(tracks)

    def fit() -> fbm.FitResult:
        return fbm.fit_tracks(table, noise=True)

    return _in_turns({"summary": (fit, lambda result: result.summary()), "fit": _whole(fit)}, 2)


if __name__ == "__main__":
    serve(globals())
