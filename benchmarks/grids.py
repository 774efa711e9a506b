"""`fit_dataset` on Dask, beside `fit` in memory."""

import time
from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from timing import resident, serve

import fbm_jax as fbm

TIMES, SIDE = 1000, 100  # a tile of the grid is TIMES × SIDE × SIDE in float32, or 40 MB
TURNS = 3
MODEL = {"kind": "increments", "method": "reml"}


def _grid(rows: int, columns: int) -> xr.DataArray:
    """Return so many copies of one tile, with time first as files have it."""
    rng = np.random.default_rng(0)
    tile = fbm.simulate(TIMES, rng.uniform(0.3, 0.9, (SIDE, SIDE)), kind="increments", seed=rng)
    tile = da.from_array(np.ascontiguousarray(np.moveaxis(tile, -1, 0), np.float32), chunks=-1)
    return xr.DataArray(da.block([[tile] * columns] * rows), dims=("time", "lat", "lon"), name="y")


def _cluster(workers: int, as_advised: bool = True) -> LocalCluster:
    """Start workers with the setting that docs/scaling.md advises, or else with Dask's default."""
    advice = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    with dask.config.set(advice if as_advised else {}):
        return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def _in_turns(**work: Callable[[], object]) -> dict[str, float]:
    """Return the median seconds of each, after a turn that is not counted."""
    found = np.empty((TURNS + 1, len(work)))
    for turn in found:
        for i, one in enumerate(work.values()):
            start = time.perf_counter()
            one()
            turn[i] = time.perf_counter() - start
    return dict(zip(work, np.median(found[1:], axis=0).tolist(), strict=True))


def write(store: str, layout: str, rows: str, columns: str) -> int:
    """Save a grid in chunks of whole "series" or of whole "maps", and return its size in bytes."""
    grid = _grid(int(rows), int(columns))
    if layout == "maps":
        tile = grid[:, :SIDE, :SIDE].to_numpy()
        whole = partial(np.tile, reps=(1, int(rows), int(columns)))
        values = da.from_array(tile, (5, -1, -1)).map_blocks(whole, chunks=(5, *grid.shape[1:]))
        grid = grid.copy(data=values)
    grid.to_zarr(store, mode="w")
    return grid.nbytes


def memory(store: str, workers: str) -> int:
    """Return the peak bytes of any worker that fits a store into another. With none, of this process."""

    def work() -> None:
        fbm.fit_dataset(xr.open_zarr(store)["y"], trend=True, checks=False, **MODEL).to_zarr(
            f"{store}.out", mode="w"
        )

    if not int(workers):
        work()
        return resident("VmHWM")
    with _cluster(int(workers)) as cluster, Client(cluster) as client:
        before = set(client.nthreads())
        work()
        peaks = client.run(resident, "VmHWM")
        assert set(peaks) == before, "a worker was restarted"
        return max(peaks.values())


def lazy() -> dict[str, float]:
    """Return the seconds on threads and in memory, for one array."""
    grid = _grid(2, 3).compute()
    chunked, series = grid.chunk(lat=SIDE, lon=SIDE), np.ascontiguousarray(np.moveaxis(grid.data, 0, -1))
    land = grid.copy()
    land[:, SIDE:] = np.nan
    return _in_turns(
        fit=lambda: fbm.fit(grid, **MODEL),
        lazy=lambda: fbm.fit_dataset(chunked, level=None, checks=False, **MODEL).compute(),
        time_last=lambda: fbm.fit(series, **MODEL),
        land=lambda: fbm.fit(land, **MODEL),
        sea=lambda: fbm.fit(grid[:, :SIDE], **MODEL),
        whole_fit=lambda: fbm.fit(grid, trend=True, **MODEL).to_xarray(checks=False),
        whole_lazy=lambda: fbm.fit_dataset(chunked, trend=True, checks=False, **MODEL).compute(),
    )


def checks(length: str, cells: str, variant: str) -> dict[str, float]:
    """Return the seconds of a fit with intervals, with its checks and without.

    The `variant` is "plain", or adds a "trend", "gaps" in 1% of the values or a "known" H.
    """
    rng = np.random.default_rng(0)
    y = fbm.simulate(int(length), rng.uniform(0.5, 0.9, int(cells)), kind="increments", seed=rng)
    if variant == "gaps":
        y[rng.random(y.shape) < 0.01] = np.nan
    fit = partial(
        fbm.fit_dataset, y, hurst=0.7 if variant == "known" else None, trend=variant == "trend", **MODEL
    )
    return _in_turns(checked=fit, unchecked=partial(fit, checks=False))


def scaling(store: str) -> dict[str, float]:
    """Return the seconds on one worker, on two, and on two that trim their memory as by default."""
    with (
        _cluster(1) as small,
        _cluster(2) as large,
        _cluster(2, as_advised=False) as usual,  # last, since later workers would inherit its setting
        Client(usual, set_as_default=False) as trimming,
        Client(small, set_as_default=False) as one,
        Client(large, set_as_default=False) as two,
    ):

        def work(client: Client) -> None:
            fbm.fit_dataset(xr.open_zarr(store)["y"], trend=True, checks=False, **MODEL).compute(
                scheduler=client
            )

        return _in_turns(one=partial(work, one), two=partial(work, two), trimming=partial(work, trimming))


if __name__ == "__main__":
    serve({task.__name__: task for task in (write, memory, lazy, checks, scaling)})
