"""Measure fbm-jax beside its peers, and print the tables of docs/timings.md.

    python benchmarks/run.py --peers PYTHON [--figure PNG] [SECTION ...]

Every figure is a ratio of two workers that take turns in new processes on the same saved paths.
One that is on the wrong side of its bound is named on standard error.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fbm_jax as fbm

HERE = Path(__file__).parent
ROUNDS = 3
Row = tuple[str, float, str, float, str]  # the work, the figure, ≥ or ≤, the bound, and what lies behind it


class Bench:
    """The two interpreters and a folder of inputs."""

    def __init__(self, peers: str, folder: Path) -> None:
        self.ours, self.peers = (
            partial(self._work, sys.executable, "ours.py"),
            partial(self._work, peers, "peers.py"),
        )
        self.records = partial(self._work, sys.executable, "records.py")
        self.populations = partial(self._work, sys.executable, "populations.py")
        self.answers = partial(self._work, sys.executable, "answers.py")
        self.rivals = partial(self._work, sys.executable, "rivals.py")
        self.segments = partial(self._work, sys.executable, "segments.py")
        self.models = partial(self._work, sys.executable, "models.py")
        self.files = partial(self._work, sys.executable, "files.py")
        self.grids = partial(self._work, sys.executable, "grids.py")
        self.traced, self.folder = partial(self._work, sys.executable, "traced.py"), folder

    @staticmethod
    def _work(python: str, script: str, *task: Any) -> Any:
        done = subprocess.run([python, HERE / script, *map(str, task)], stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout.splitlines()[-1])

    def paths(self, n: int, count: int | None = None) -> Path:
        """Save one path with H = 0.7, or a batch with H uniform on (0.1, 0.9)."""
        file, rng = self.folder / f"{n}x{count}.npy", np.random.default_rng(n)
        if not file.exists():
            np.save(
                file,
                fbm.simulate(n, 0.7 if count is None else rng.uniform(0.1, 0.9, count), mu=0.1, seed=rng),
            )
        return file


def in_turns(*workers: Callable[[], Any]) -> list[Any]:
    """Return each worker's median over rounds in which they alternate."""
    return [
        statistics.median(results)
        for results in zip(*([work() for work in workers] for _ in range(ROUNDS)), strict=True)
    ]


def wall(worker: Callable[..., Any], *task: Any) -> Callable[[], float]:
    """Return a worker that times a whole process."""

    def timed() -> float:
        start = time.perf_counter()
        worker(*task)
        return time.perf_counter() - start

    return timed


def duration(seconds: float) -> str:
    """Return a time in a handy unit."""
    return (
        f"{seconds * 1e6:.0f} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def ratio(work: str, top: float, bottom: float, sign: str, bound: float) -> Row:
    """Return the row of two times."""
    return work, top / bottom, sign, bound, f"{duration(top)} / {duration(bottom)}"


def speed(bench: Bench) -> Iterator[Row]:
    """Warm fits and simulation beside the peers."""
    for label, file, count, bound in (
        ("10,000 × 1,024", bench.paths(1024, 10_000), 200, 100),
        ("100,000 × 128", bench.paths(128, 100_000), 200, 25),
        ("one series of 2²⁰", bench.paths(2**20), 1, 8),
    ):
        times = in_turns(
            partial(bench.peers, "estimator", "whittle", file, count), partial(bench.ours, "fit", file)
        )
        yield ratio(f"Whittle / `fit`, {label}", *times, "≥", bound)
    for n, bound in ((1024, 4), (32, 1)):
        file = bench.paths(n, 50)
        times = in_turns(
            partial(bench.peers, "estimator", "whittle", file, 50), partial(bench.ours, "one_by_one", file)
        )
        yield ratio(f"Whittle / `fit`, one series of {n:,} at a time", *times, "≥", bound)
    file = bench.paths(1024, 10_000)
    times = in_turns(partial(bench.peers, "estimator", "tdml", file, 10), partial(bench.ours, "fit", file))
    yield ratio("`tdml` / `fit`, 10,000 × 1,024", *times, "≥", 150)
    times = in_turns(partial(bench.peers, "simulate"), partial(bench.ours, "simulate"))
    yield ratio("faster of `fbm` and `stochastic` / `simulate`, 1,000 × 4,096", *times, "≥", 2)


def answers(bench: Bench) -> Iterator[Row]:
    """Intervals, checks and forecasts, beside the fits that they follow."""
    file, count = bench.paths(1024, 2000), 2000
    whittle = bench.peers("estimator", "whittle", file, 200)
    plain, noisy = bench.answers("plain", file), bench.answers("noisy", file)
    for work, seconds, bound in (
        ("`fit(...).to_frame()`, 2,000 × 1,024", plain["frame"], 1),
        ("`fit(noise=True)`, 2,000 × 1,024", noisy["fit"], 1),
        ("`fit(noise=True).to_frame()`, 2,000 × 1,024", noisy["frame"], 1),
    ):
        yield ratio(f"Whittle / {work}", whittle, seconds / count, "≥", bound)
    yield ratio(
        "estimates with intervals / estimates alone, 2,000 × 1,024", plain["frame"], plain["fit"], "≤", 2.5
    )
    yield ratio("the same, with measurement noise", noisy["frame"], noisy["fit"], "≤", 8)
    for work, name, bound in (
        ("`diagnostics()`", "diagnostics", 15),
        ("`forecast(10)`", "forecast", 15),
        ("`forecast(10, level=None)`", "point", 3),
        ("`fit(ar=1)`", "ar", 10),
    ):
        yield ratio(f"{work} / `fit`, 2,000 × 1,024", plain[name], plain["fit"], "≤", bound)
    yield ratio(
        "a forecast of 5,000 steps / 500, from 300 values", *bench.answers("horizons").values(), "≤", 15
    )
    work = "point forecasts of 20 steps / `rolling`, 2,960 windows of 500"
    yield ratio(work, *bench.answers("backtest").values(), "≤", 3)
    work = "`summary()` / `fit_tracks`, 1,000 noisy tracks of 5 to 50 points"
    yield ratio(work, *bench.answers("short_tracks").values(), "≤", 6)


def rivals(bench: Bench) -> Iterator[Row]:
    """Exact short memory, mean reversion and shifts."""
    files = {n: bench.folder / f"arfima{n}.npy" for n in (1000, 5000, 10**5, 10**6)}
    for n, file in files.items():
        np.save(file, fbm.simulate(n, 0.75, ar=0.5, ma=0.3, kind="stationary", process="arfima", seed=n))
    for n in (1000, 5000):
        times = in_turns(partial(bench.rivals, "arfima", files[n]), partial(bench.peers, "arima", files[n]))
        yield ratio(f"ARFIMA(1, d, 1) / statsmodels' ARIMA(1, 0, 1), N = {n:,}", *times, "≤", 1)
    times = [bench.rivals("arfima", files[n]) for n in (10**6, 10**5)]
    yield ratio("ARFIMA(1, d, 1), N = 10⁶ / 10⁵", *times, "≤", 15)
    work = "`ar=1` / no `ar`, 200 × 10,000, each missing its own 1%"
    yield ratio(work, *bench.rivals("missing_days").values(), "≤", 10)
    yield ratio("`reversion=True` / `noise=True`, 1,000 × 1,024", *bench.rivals("reversion").values(), "≤", 2)
    if folder := os.environ.get("FBM_JAX_REFERENCE_DATA"):
        times = bench.rivals("earthquakes", Path(folder) / "canp_east.txt").values()
        yield ratio('`shifts="auto"` / no shifts, a GNSS record of 5,746 days with noise', *times, "≤", 20)


def segments(bench: Bench) -> Iterator[Row]:
    """Changes along tracks and along one long series."""
    file = bench.folder / "switching.csv"
    bench.segments("save_tracks", file)
    ours, pelt = bench.segments("tracks", file), bench.peers("pelt", file)
    yield ratio('`fit_tracks` and `segment("auto")` / Pelt, 1,200 tracks', ours, pelt, "≤", 0.25)
    yield ratio("`segment`, N = 10⁶ / 10⁵", *(bench.segments("long", n) for n in (10**6, 10**5)), "≤", 15)
    large, small = (bench.segments("memory", count) / 2**20 for count in (8000, 2000))
    work = "peak memory of `segment`, 8,000 / 2,000 series of 250"
    yield work, large / small, "≤", 1.5, f"{large:.0f} MiB / {small:.0f} MiB"


def batch(bench: Bench) -> Iterator[Row]:
    """Other work on batches of 1,024 points."""
    times = bench.ours("batch", bench.paths(1024, 10_000))
    yield ratio(
        "`fit` with H known / an FFT of the data, 10,000 × 1,024", times["known"], times["fft"], "≤", 6
    )
    yield ratio("`posterior` / `fit`, 10,000 × 1,024", times["posterior"], times["fit"], "≤", 5)
    times = bench.ours("arfima", bench.paths(1024, 10_000))
    yield ratio("`fit` of ARFIMA / of fBm, 10,000 × 1,024", times["arfima"], times["fbm"], "≤", 1.2)
    times = bench.ours("robust", bench.paths(1024, 2000))
    work = "`fit` and robust intervals of H / `fit`, 2,000 × 1,024"
    yield ratio(work, times["robust"], times["fit"], "≤", 10)
    yield ratio(
        "the warnings that `fit` looks for / `fit`, 2,000 × 1,024", times["checks"], times["fit"], "≤", 0.05
    )


def jax(bench: Bench) -> Iterator[Row]:
    """The JAX functions, and `fit` on JAX's first device."""
    for n, count in ((1024, 4096), (128, 16_384)):
        file, size = bench.paths(n, count), f"{count:,} × {n:,}"
        whittle, joint, fit = in_turns(
            partial(bench.peers, "estimator", "whittle", file, 200),
            partial(bench.traced, "joint", file),
            partial(bench.ours, "fit", file),
        )
        yield ratio(f"Whittle / `jit(vmap(joint_mle))`, {size}", whittle, joint, "≥", 60)
        yield ratio(f"`jit(vmap(joint_mle))` / `fit`, {size}", joint, fit, "≤", 1.5)
    file = bench.paths(1024, 4096)
    times = bench.traced("beside_fft", file)
    yield ratio(
        "`jit(vmap(mle))` with H known / JAX's FFT of the data, 4,096 × 1,024",
        times["known"],
        times["fft"],
        "≤",
        4,
    )
    yield ratio(
        "gradient in H, after `compress` / JAX's FFT of the data", times["slope"], times["fft"], "≤", 0.5
    )
    times = in_turns(wall(bench.traced, "first_joint", file), wall(bench.traced, "first_fft", file))
    yield ratio("new process: first `joint_mle` / first compiled FFT, 4,096 × 1,024", *times, "≤", 3)
    times = bench.traced("device_fit", bench.paths(1024, 10_000))
    yield ratio(
        "`fit` on one JAX device / on NumPy, 10,000 × 1,024", times["device"], times["host"], "≤", 1.5
    )
    yield ratio(
        "the CPU's own work in that run / the whole on NumPy", times["outside"], times["host"], "≤", 0.15
    )
    times = bench.traced("hierarchical", bench.paths(200, 500))
    yield ratio(
        "gradient of a hierarchical model of 500 series of 200 / of 500 normal values",
        times["fbm"],
        times["normal"],
        "≤",
        10,
    )


def whole(bench: Bench) -> Iterator[Row]:
    """Noise, intervals and whole answers in JAX, and a user's own NumPyro models."""
    times = bench.traced("noisy_joint", bench.paths(1024, 1000))
    yield ratio("`jit(joint_mle)` / `fit`, both with noise, 1,000 × 1,024", *times.values(), "≤", 4)
    times = bench.traced("intervals", bench.paths(1024, 4096))
    yield ratio("`jit(conf_int)` / `fit(...).to_frame()`, 4,096 × 1,024", *times.values(), "≤", 1.5)
    yield (
        "kB of a compressed series with noise, N = 1,000",
        bench.traced("noisy_bytes", bench.paths(1000)) / 1e3,
        "≤",
        64,
        "",
    )
    times = bench.traced("device_grid", bench.paths(600, 10_000))
    work = "`fit_dataset` on one JAX device / on NumPy, 10,000 × 600, a trend, a cycle and intervals"
    work += ", no checks"
    yield ratio(work, times["device"], times["host"], "≤", 1.5)
    yield ratio(
        "the CPU's own work in that run / the whole on NumPy", times["outside"], times["host"], "≤", 0.15
    )
    times = bench.models("hierarchical_noise")
    work = "gradient of such a model with noise, by `MultivariateNormal` / after `compress`"
    yield ratio(work, times["dense"], times["fbm"], "≥", 100)
    non_centred, centred = bench.models("volatility").values()
    work = "effective draws a second, latent path of 500: with `NonCentered` / without"
    yield work, non_centred / centred, "≥", 10, f"{non_centred:.3g} / {centred:.3g}"


def cold(bench: Bench) -> Iterator[Row]:
    """New processes."""
    one, many = bench.paths(663), bench.folder / "many.npz"
    np.savez(many, *(fbm.simulate(n, 0.7, seed=n) for n in np.linspace(23, 1993, 198).astype(int)))
    times = in_turns(wall(bench.ours, "cold", one), wall(bench.peers, "cold", one))
    yield ratio("new process: `fit` and summary / Whittle, 663 points", *times, "≤", 3)
    times = in_turns(wall(bench.ours, "cold_fit", many), wall(bench.ours, "cold_fit", one))
    yield ratio("new process: fitting 198 series of different lengths / one series", *times, "≤", 2)


def tracks(bench: Bench) -> Iterator[Row]:
    """Real tracks, from the folder that FBM_JAX_REFERENCE_DATA names."""
    if "FBM_JAX_REFERENCE_DATA" not in os.environ:
        print("The rows on tracks are left out: FBM_JAX_REFERENCE_DATA is not set.", file=sys.stderr)
        return
    folder, file = Path(os.environ["FBM_JAX_REFERENCE_DATA"]), bench.folder / "tracks.npy"
    table = fbm.read_table(folder / "vesicles_25C_tracks.csv").sort_values(["track", "frame"])
    np.save(file, 1000 * table[["x", "y"]].to_numpy().reshape(111, -1, 2).mT)
    times = in_turns(partial(bench.peers, "tracks", file, 6), partial(bench.ours, "tracks", file))
    yield ratio("bayesmsd / `fit_tracks`, 111 tracks with noise", *times, "≥", 30)
    times = in_turns(
        wall(bench.ours, "cold_tracks", folder / "trackmate_spots.csv"),
        wall(bench.ours, "cold_fit", bench.paths(663)),
    )
    yield ratio("new process: read and fit 580 TrackMate tracks / one series", *times, "≤", 3)


def populations(bench: Bench) -> Iterator[Row]:
    """`population` on 10,000 tracks."""
    for work, noise, rounds, bound in (
        ("10,000 tracks of 5 to 50 points", 0, 5, 3),
        ("10,000 noisy tracks", 0.5, 2, 10),
    ):
        times = bench.populations("population", noise, rounds)
        yield ratio(f"`population()` / `fit_tracks`, {work}", times["population"], times["fit"], "≤", bound)
        yield ratio(
            "the same, with its summary and every track's interval", times["whole"], times["fit"], "≤", bound
        )


def records(bench: Bench) -> Iterator[Row]:
    """Gaps and uneven times."""
    yield ratio(
        "2,000 × 1,000, each missing its own 2% / complete", *bench.records("batch").values(), "≤", 30
    )
    work = "2,000 noisy 2-D tracks of 10 to 100 points, 5% missing / complete ones of 100"
    yield ratio(work, *bench.records("tracks").values(), "≤", 5)
    times = bench.records("daily")
    yield ratio(
        "3,650 days, 10% missing, noise and a cycle: `fit` / one dense Cholesky",
        times["fit"],
        times["cholesky"],
        "≤",
        1,
    )
    yield ratio("the same, with its summary", times["summary"], times["cholesky"], "≤", 4)
    yield ratio("such a record of 14,600 days / of 3,650", times["long fit"], times["fit"], "≤", 5)
    yield ratio("the same with their summaries", times["long summary"], times["summary"], "≤", 5)
    times = bench.records("long")
    yield ratio("48,000 values with 800 missing / complete", times["holed"], times["complete"] / 10, "≤", 30)
    times = bench.records("uneven")
    yield ratio("10⁵ uneven times / 10⁴", times["long"], times["short"], "≤", 14)
    long, short = (bench.records("uneven_once", count) for count in (10**6, 10**5))
    yield ratio("10⁶ uneven times / 10⁵", long["seconds"], short["seconds"], "≤", 14)
    sizes = f"{long['bytes'] / 1e6:.0f} MB / {short['bytes'] / 1e6:.0f} MB"
    yield "their peak memory", long["bytes"] / short["bytes"], "≤", 14, sizes
    for name, pair in bench.records("loaded").items():
        yield ratio(f"on a busy machine / on an idle one, {name}", *pair, "≤", 3)


def files(bench: Bench) -> Iterator[Row]:
    """Reading text."""
    for name, work, slowest, largest in (
        ("dated", "a million dated rows", 3, 10),
        ("wide", "1,000 columns of 1,000", 3, 10),
        ("tracks", "10,000 tracks of 50 points", 3, 10),
        ("german", "a million rows in German form, newest first", 12, 10),
        ("blank", "40 million rows, 99% of them blank lines", None, 25),
    ):
        size = bench.files("write", name, file := bench.folder / f"{name}.csv")
        if slowest:
            yield ratio(f"`read_table` / `read_csv`, {work}", *bench.files("times", name, file), "≤", slowest)
        peak, work = (
            bench.files("memory", file),
            "its peak memory / the file" if slowest else f"peak memory / the file, {work}",
        )
        yield work, peak / size, "≤", largest, f"{peak / 1e6:.0f} MB / {size / 1e6:.0f} MB"


def scale(bench: Bench) -> Iterator[Row]:
    """Long series and a batch that is mapped from disk. Memory is read from Linux's /proc."""
    times = in_turns(*(partial(bench.ours, "fit", bench.paths(n)) for n in (10**7, 10**6)))
    yield ratio("`fit`, N = 10⁷ / N = 10⁶", *times, "≤", 15)
    yield (
        "its peak memory / the size of the data, N = 10⁷",
        bench.ours("peak_memory", bench.paths(10**7)),
        "≤",
        12,
        "",
    )
    block, file = np.load(bench.paths(1024, 10_000)), bench.folder / "mapped.npy"
    mapped = np.lib.format.open_memmap(file, "w+", shape=(49, *block.shape))
    mapped[:] = block
    del mapped
    yield (
        "GB of memory to fit a 4 GB batch that is mapped from disk",
        bench.ours("mapped_memory", file),
        "≤",
        1.5,
        "",
    )
    file.unlink()


def grids(bench: Bench) -> Iterator[Row]:
    """Grids of 1,000 times, on Dask."""
    times = bench.grids("lazy")
    yield ratio(
        "lazy `fit_dataset` / `fit` in memory, 1,000 × 200 × 300", times["lazy"], times["fit"], "≤", 1.5
    )
    work = "the same with a trend, its test and all intervals"
    yield ratio(work, times["whole_lazy"], times["whole_fit"], "≤", 1.5)
    yield ratio("`fit` with time as the first axis / as the last", times["fit"], times["time_last"], "≤", 1.5)
    yield ratio("a grid that is half land / its sea alone", times["land"], times["sea"], "≤", 1.25)
    # With fewer chunks, the ratio mostly shows how the last ones happen to be dealt.
    bench.grids("write", store := bench.folder / "stores" / "grid.zarr", "series", 3, 4)
    times = bench.grids("scaling", store)
    work = "one single-threaded worker / two, 1,000 × 300 × 400 in Zarr"
    yield ratio(work, times["one"], times["two"], "≥", 1.6)
    work = "two workers with Dask's default memory setting / the advised one"
    yield ratio(work, times["trimming"], times["two"], "≥", 1)
    for layout, runs in (("series", [2]), ("maps", [2, 0])):
        size = bench.grids("write", store, layout, 10, 10)
        for workers in runs:
            where = "on each of two workers" if workers else "on two threads together"
            work = f"peak GB {where}, {size / 1e9:.0f} GB of Zarr in chunks of whole {layout}"
            yield work, bench.grids("memory", store, workers) / 1e9, "≤", 1.5, ""
    shutil.rmtree(store.parent)


def checks(bench: Bench) -> Iterator[Row]:
    """Checks of every cell."""
    variants = {"plain": "", "trend": ", a trend", "gaps": ", 1% gaps", "known": ", H known"}
    sizes = [(10_000, 50), (5000, 240), (5000, 600), (1000, 3650), (200, 20_000)]
    cases = [(*size, "plain") for size in sizes] + [
        (5000, 600, "trend"),
        (1000, 600, "gaps"),
        (5000, 600, "known"),
    ]
    for cells, length, variant in cases:
        times = bench.grids("checks", length, cells, variant)
        work = f"`fit_dataset` with checks / without, {cells:,} × {length:,}{variants[variant]}"
        yield ratio(work, times["checked"], times["unchecked"], "≤", 3)


def bayes(bench: Bench) -> Iterator[Row]:
    """NUTS."""
    short, long = bench.paths(1000), bench.paths(10**6)
    ours, dense = bench.ours("nuts_rate", short), bench.ours("dense_nuts_rate", short)
    yield (
        "effective draws a second, `sample_posterior` / NumPyro with a dense covariance",
        ours / dense,
        "≥",
        50,
        f"{ours:.0f} / {dense:.2g}",
    )
    yield ratio("`sample_posterior` step, N = 10⁶ / 10³", *bench.ours("nuts_step", long, short), "≤", 3)
    yield ratio("`bayes.model` gradient, N = 10⁶ / 10³", *bench.ours("model_step", long, short), "≤", 3)


def accuracy(bench: Bench) -> None:
    """Print the RMSE and bias of H on 1,000 paths with H uniform on (0.05, 0.95) and an unknown drift."""
    rng, cells, lengths = np.random.default_rng(0), dict[str, list[str]](), (32, 128, 512)
    for n in lengths:
        hurst = rng.uniform(0.05, 0.95, 1000)
        np.save(
            file := bench.folder / "accuracy.npy",
            y := fbm.simulate(n, hurst, mu=rng.normal(size=1000), seed=rng),
        )
        with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):  # of the bias shown here
            plain = fbm.fit(y)
        ours = {
            "ML": plain.hurst,
            "REML": fbm.fit(y, method="reml").hurst,
            "posterior mean": fbm.posterior(y).mean("hurst"),
        }
        for name, estimate in (ours | bench.peers("estimates", file)).items():
            error = np.array(estimate) - hurst
            cells.setdefault(name, []).append(
                f"{np.sqrt(np.nanmean(error**2)):.4f} ({np.nanmean(error):+.4f})"
            )
    print(f"\n| RMSE (bias) of H | {' | '.join(f'N = {n}' for n in lengths)} |\n|---|---|---|---|")
    print(*(f"| {name} | {' | '.join(row)} |" for name, row in cells.items()), sep="\n", flush=True)


def winners(bench: Bench) -> None:
    """Print which model the evidence picks, for each of three true ones."""
    counts = bench.rivals("winners")
    print(f"\n| Likeliest model | {' | '.join(counts)} |\n|---|---|---|---|")
    for model in next(iter(counts.values())):
        print(f"| `{model}` | {' | '.join(str(own[model]) for own in counts.values())} |")


def lengths(bench: Bench, figure: Path | None) -> None:
    """Print, and draw, the time for one series against its length."""
    sizes = [2**k for k in (5, 8, 11, 14, 17, 20)]
    lines = {
        "fbm-jax, one series": [bench.ours("fit", bench.paths(n)) for n in sizes],
        "fbm-jax, in a batch": [bench.ours("fit", bench.paths(n, min(20_000, 2**23 // n))) for n in sizes],
        "Whittle's approximation": [
            bench.peers("estimator", "whittle", bench.paths(n, min(20_000, 2**23 // n)), max(1, 2**12 // n))
            for n in sizes
        ],
        "tdml, an exact method": [bench.peers("estimator", "tdml", bench.paths(n), 1) for n in sizes[:3]],
    }
    print(
        f"\n| Time for each series | {' | '.join(f'N = {n:,}' for n in sizes)} |\n|---{'|---' * len(sizes)}|"
    )
    for name, times in lines.items():
        print(f"| {name} | {' | '.join([*map(duration, times), *['not run'] * (len(sizes) - len(times))])} |")
    if figure:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.5, 4), layout="constrained")[1]
        for (name, times), style in zip(lines.items(), ("C0o-", "C0s--", "C1^-", "C2v-"), strict=True):
            ax.loglog(sizes[: len(times)], times, style, label=name)
        ax.set(xlabel="length of a series", ylabel="time for each series (s)", title="The time to estimate H")
        ax.legend(frameon=False)
        ax.figure.savefig(figure, dpi=110)


def show(row: Row) -> None:
    """Print a row of the table."""
    work, figure, sign, bound, detail = row
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    print(f"| {work} | {shown} | {detail} |", flush=True)
    if figure < bound if sign == "≥" else figure > bound:
        print(f"{work} should be {sign} {bound:g}.", file=sys.stderr)


def main() -> None:
    """Run the chosen sections."""
    sections = {
        section.__name__: section
        for section in (
            speed,
            answers,
            rivals,
            batch,
            jax,
            whole,
            cold,
            tracks,
            populations,
            segments,
            records,
            files,
            scale,
            grids,
            checks,
            bayes,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python of the peers' environment")
    parser.add_argument("--figure", type=Path, help="where to save the plot of time against N")
    parser.add_argument("sections", nargs="*", default=[*sections, "accuracy", "winners", "lengths"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.peers, Path(folder))
        print("| Ratio | Measured | From |\n|---|---|---|")
        for name in options.sections:
            if name == "accuracy":
                accuracy(bench)
            elif name == "winners":
                winners(bench)
            elif name == "lengths":
                lengths(bench, options.figure)
            else:
                for row in sections[name](bench):
                    show(row)


if __name__ == "__main__":
    main()
