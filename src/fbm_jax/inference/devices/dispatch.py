"""Chunks go out to the devices, and a few numbers a series come back."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import Ints
from fbm_jax.functional.compression import SERIES_OVERHEAD
from fbm_jax.functional.likelihood import Objective
from fbm_jax.inference.devices.program import DeviceFit, fit_rows
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.progress import progress
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.increments import rounding_of
from fbm_jax.series.kinds import Kind

_CHUNK_VALUES = {"cpu": 2**22, "gpu": 2**23}  # 32 and 64 MB, besides the temporaries
_IN_FLIGHT = 2  # chunks on each device, so that one travels while another is worked on


class Job(NamedTuple):
    """A chunk's series and its device. If they are on a device already, `rows` of `shard` hold them."""

    series: Ints
    device: jax.Device
    shard: jax.Array | None
    rows: Ints


def plan(setup: Setup, devices: Sequence[jax.Device]) -> list[Job]:
    """Cut the batch into chunks, ordered so that the devices take turns."""
    panel = setup.panel
    most = max(1, _CHUNK_VALUES[devices[0].platform] // (int(panel.lengths[0]) + SERIES_OVERHEAD))
    numbers = np.arange(panel.count).reshape(panel.shape)
    shards = []
    if isinstance(panel.values, jax.Array):
        shards = [shard for shard in panel.values.addressable_shards if shard.replica_id == 0]
    whole_series = all(shard.data.shape[-1] == panel.lengths[0] for shard in shards)
    if shards and whole_series and all(shard.device in devices for shard in shards):
        shares = [(numbers[shard.index[:-1]].ravel(), shard.device, shard.data) for shard in shards]
    else:
        split = np.array_split(numbers.ravel(), len(devices))
        shares = [(series, device, None) for series, device in zip(split, devices, strict=True)]
    jobs = [
        Job(series[rows], device, shard, rows)
        for series, device, shard in shares
        for rows in _equal_chunks(len(series), most)
    ]
    return sorted(jobs, key=lambda job: job.rows[0])


def _equal_chunks(count: int, most: int) -> Iterator[Ints]:
    """Yield runs of rows. They have one of few sizes, so that a compiled program serves again."""
    if count:
        size = math.ceil(count / math.ceil(count / most))
        grain = 1 << max(0, size.bit_length() - 4)  # a size has at most four binary digits that count
        size = math.ceil(size / grain) * grain
        for first in range(0, count, size):
            yield np.minimum(first + np.arange(size), count - 1)  # the last row fills the last chunk


def run(setup: Setup, objective: Objective, jobs: list[Job], devices: int) -> DeviceFit[np.ndarray]:
    """Return what the program finds for every series. A few chunks are under way while one is fetched."""
    count = setup.panel.count
    fitted = DeviceFit(np.zeros(count, bool), *np.empty((len(DeviceFit._fields) - 1, count)))
    start = partial(_start, setup, objective)
    first = jobs[:devices]
    later = deque(jobs[devices:])
    with progress("Fitting", len(jobs)) as advance:
        # A device compiles the program for its first chunk, so each gets a thread for that.
        with ThreadPool(devices) as pool:
            under_way = deque((pool.map if devices > 1 else map)(start, first))
        for job in jobs:
            while later and len(under_way) <= _IN_FLIGHT * devices:
                under_way.append(start(later.popleft()))
            for whole, part in zip(fitted, jax.device_get(under_way.popleft()), strict=True):
                whole[job.series] = part
            advance()
    return fitted


def _start(setup: Setup, objective: Objective, job: Job) -> DeviceFit[jax.Array]:
    """Send a chunk to its device and start the program, without waiting for either."""
    origins = None if setup.design.origins is None else setup.design.origins[job.series]
    hurst = setup.held.hurst[job.series] if setup.held else None
    with jax.enable_x64(), jax.set_mesh(None):  # each thread has its own settings
        if job.shard is None:
            values = next(setup.panel.blocks(job.series))[1]
            epsilon = rounding_of(values.dtype)
            values = values if values.dtype == np.float32 else values.astype(float, copy=False)
        else:
            values = _take_rows(job.shard, job.rows)
            epsilon = rounding_of(job.shard.dtype)
        program = _program(values.shape, setup.design.kind, objective)
        return program(*jax.device_put((values, origins, hurst, np.float64(epsilon)), job.device))


@cached(LRUCache(16), lock=threading.Lock())
def _program(shape: tuple[int, ...], kind: Kind, objective: Objective) -> Callable[..., DeviceFit[jax.Array]]:
    """Return the program for a shape of chunk. One that drops out of this cache frees its compiled code."""
    return jax.jit(partial(fit_rows, kind=kind, objective=objective))


@jax.jit
def _take_rows(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.reshape(-1, values.shape[-1])[rows]
