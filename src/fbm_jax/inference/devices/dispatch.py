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
from fbm_jax.functional.closed_forms import Method
from fbm_jax.functional.compression import SERIES_OVERHEAD
from fbm_jax.inference.devices.program import Fitted, fit_rows
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.progress import progress
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.increments import rounding_of
from fbm_jax.series.kinds import Kind

_CHUNK_VALUES = {"cpu": 2**22, "gpu": 2**23}  # 32 and 64 MB, besides the temporaries
_IN_FLIGHT = 2  # chunks on each device, so that one travels while another is worked on


class Task(NamedTuple):
    """A chunk's series and its device. If they are on a device already, `rows` of `shard` hold them."""

    series: Ints
    device: jax.Device
    shard: jax.Array | None
    rows: Ints


def plan(setup: Setup, devices: Sequence[jax.Device]) -> list[Task]:
    """Cut the batch into chunks, ordered so that the devices take turns."""
    panel = setup.panel
    most = max(1, _CHUNK_VALUES[devices[0].platform] // (int(panel.lengths[0]) + SERIES_OVERHEAD))
    numbers, shards = np.arange(panel.count).reshape(panel.shape), []
    if isinstance(panel.values, jax.Array):
        shards = [shard for shard in panel.values.addressable_shards if shard.replica_id == 0]
    whole_series = all(shard.data.shape[-1] == panel.lengths[0] for shard in shards)
    if shards and whole_series and all(shard.device in devices for shard in shards):
        shares = [(numbers[shard.index[:-1]].ravel(), shard.device, shard.data) for shard in shards]
    else:
        split = np.array_split(numbers.ravel(), len(devices))
        shares = [(series, device, None) for series, device in zip(split, devices, strict=True)]
    tasks = [
        Task(series[rows], device, shard, rows)
        for series, device, shard in shares
        for rows in _equal_chunks(len(series), most)
    ]
    return sorted(tasks, key=lambda task: task.rows[0])


def _equal_chunks(count: int, most: int) -> Iterator[Ints]:
    """Yield runs of rows. They have one of few sizes, so that a compiled kernel serves again."""
    if count:
        size = math.ceil(count / math.ceil(count / most))
        grain = 1 << max(0, size.bit_length() - 4)  # a size has at most four binary digits that count
        size = math.ceil(size / grain) * grain
        for first in range(0, count, size):
            yield np.minimum(first + np.arange(size), count - 1)  # the last row fills the last chunk


def run(setup: Setup, method: Method, tasks: list[Task], devices: int) -> Fitted[np.ndarray]:
    """Return what the kernel finds for every series."""
    count = setup.panel.count
    fitted = Fitted(np.zeros(count, bool), *np.empty((len(Fitted._fields) - 1, count)))
    with progress("Fitting", len(tasks)) as advance:
        for task, result in _results(setup, method, tasks, devices):
            for whole, part in zip(fitted, jax.device_get(result), strict=True):
                whole[task.series] = part
            advance()
    return fitted


def _results(
    setup: Setup, method: Method, tasks: list[Task], devices: int
) -> Iterator[tuple[Task, Fitted[jax.Array]]]:
    """Yield each task with its result, while a few later ones are already under way."""
    start = partial(_start, setup, method)
    first, later = tasks[:devices], tasks[devices:]
    # A device compiles the kernel for its first chunk, so each gets a thread for that.
    with ThreadPool(devices) as pool:
        started = (pool.map if devices > 1 else map)(start, first)
        waiting = deque(zip(first, started, strict=True))
    for task in later:
        waiting.append((task, start(task)))
        if len(waiting) > _IN_FLIGHT * devices:
            yield waiting.popleft()
    yield from waiting


def _start(setup: Setup, method: Method, task: Task) -> Fitted[jax.Array]:
    """Send a chunk to its device and start the kernel, without waiting for either."""
    origins = None if setup.design.origins is None else setup.design.origins[task.series]
    hurst = None if "hurst" in setup.model.free else setup.hurst[task.series]
    with jax.enable_x64(), jax.set_mesh(None):  # each thread has its own settings
        if task.shard is None:
            values = next(setup.panel.blocks(task.series))[1]
            epsilon = rounding_of(values.dtype)
            values = values if values.dtype == np.float32 else values.astype(float, copy=False)
        else:
            values, epsilon = _take_rows(task.shard, task.rows), rounding_of(task.shard.dtype)
        kernel = _kernel(values.shape, setup.design.kind, method)
        return kernel(*jax.device_put((values, origins, hurst, np.float64(epsilon)), task.device))


@cached(LRUCache(16), lock=threading.Lock())
def _kernel(shape: tuple[int, ...], kind: Kind, method: Method) -> Callable[..., Fitted[jax.Array]]:
    """Return the kernel for a shape of chunk. One that drops out of this cache frees its compiled code."""
    return jax.jit(partial(fit_rows, kind=kind, method=method))


@jax.jit
def _take_rows(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.reshape(-1, values.shape[-1])[rows]
