"""The tasks on fBm's rivals: short memory, mean reversion, shifts, and which of them the evidence picks."""

import numpy as np
from timing import serve, warm_time

import fbm_jax as fbm


def arfima(file: str) -> float:
    """Seconds for ARFIMA(1, d, 1) of one series, from all starts."""
    x = np.load(file)
    return warm_time(lambda: fbm.fit(x, kind="stationary", process="arfima", arma=(1, 1)), 2)


def missing_days() -> dict[str, float]:
    """Seconds for 200 series of 10,000 days, each missing its own 1%, with one lag and with none."""
    x = fbm.simulate(10_000, 0.65, ar=0.5, kind="stationary", size=200, seed=0)
    x[np.random.default_rng(0).random(x.shape) < 0.01] = np.nan
    return {
        "ar": warm_time(lambda: fbm.fit(x, kind="stationary", ar=1), 1),
        "plain": warm_time(lambda: fbm.fit(x, kind="stationary"), 1),
    }


def reversion() -> dict[str, float]:
    """Seconds for 1,000 reverting paths of 1,024 steps, fitted with reversion and with noise."""
    y = fbm.simulate(1024, 0.4, reversion=0.05, size=1000, seed=0)
    return {
        "reversion": warm_time(lambda: fbm.fit(y, reversion=True)),
        "noise": warm_time(lambda: fbm.fit(y, noise=True)),
    }


def earthquakes(file: str) -> dict[str, float]:
    """Seconds for a GNSS record with noise, with its shifts searched for and with none."""
    year, day, east, _ = np.loadtxt(file, unpack=True)
    dates = np.array(year.astype(int) - 1970, "M8[Y]") + np.array(day.astype(int) - 1, "m8[D]")
    return {
        "shifts": warm_time(lambda: fbm.fit(east, times=dates, noise=True, shifts="auto"), 2),
        "plain": warm_time(lambda: fbm.fit(east, times=dates, noise=True), 2),
    }


def winners() -> dict[str, dict[str, int]]:
    """For each true model, how often each of the rivals has the most evidence, in 40 series of 500 values."""
    truths: dict[str, dict] = {
        "fGn, H = 0.75": {"hurst": 0.75},
        "AR(1), φ = 0.4": {"hurst": 0.5, "ar": 0.4},
        "white noise with a jump of 0.7 σ": {"hurst": 0.5, "shifts": {200: 0.7}},
    }
    counts = {}
    for seed, (name, truth) in enumerate(truths.items(), start=1):
        x = fbm.simulate(500, **truth, kind="stationary", size=40, seed=seed)
        table = fbm.compare(x, kind="stationary", models="memory")
        best = table["probability"].unstack().idxmax(axis=1)
        counts[name] = {model: int((best == model).sum()) for model in table.index.unique("model")}
    return counts


if __name__ == "__main__":
    serve(globals())
