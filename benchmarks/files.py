"""`read_table` beside `pandas.read_csv`."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import resident, serve

import fbm_jax as fbm

TURNS = 9


def write(name: str, file: str) -> int:
    """Save one of the tables, and return its size in bytes."""
    rng, minutes = np.random.default_rng(0), pd.date_range("2000", periods=10**6, freq="min", name="Date")
    dated = pd.DataFrame({"v": rng.normal(size=len(minutes)).cumsum().round(3)}, minutes)
    if name == "dated":
        dated.to_csv(file)
    elif name == "german":
        dated[::-1].to_csv(file, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\r\n")
    elif name == "wide":
        pd.DataFrame(rng.normal(size=(1000, 1000)).cumsum(axis=0)).add_prefix("y").to_csv(file, index=False)
    elif name == "tracks":
        particle, frame = np.divmod(np.arange(10_000 * 50), 50)
        x, y = rng.normal(size=(2, 10_000, 50)).cumsum(axis=2).reshape(2, -1)
        pd.DataFrame({"particle": particle, "frame": frame, "x": x, "y": y}).to_csv(file, index=False)
    else:  # the least text that a row can have
        Path(file).write_text("v\n" + ("5\n" + "\n" * 100) * 400_000)
    return Path(file).stat().st_size


def times(name: str, file: str) -> list[float]:
    """The median seconds of each. pandas is told the dialect, and leaves dates as text."""
    dialect = {"sep": ";", "decimal": ","} if name == "german" else {}
    found = np.empty((TURNS + 1, 2))
    for turn in found:
        for i, read in enumerate((lambda: fbm.read_table(file), lambda: pd.read_csv(file, **dialect))):
            start = time.perf_counter()
            read()
            turn[i] = time.perf_counter() - start
    return np.median(found[1:], axis=0).tolist()


def memory(file: str) -> int:
    """Peak bytes over what the process held before."""
    read = fbm.read_table  # loads its libraries
    before = resident("VmRSS")
    read(file)
    return resident("VmHWM") - before


if __name__ == "__main__":
    serve({task.__name__: task for task in (write, times, memory)})
