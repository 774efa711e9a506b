"""A fit on JAX's devices: chunks go out, a few numbers a series come back, and the host checks some."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np

from fbm_jax.api.chunk import Model
from fbm_jax.api.progress import progress
from fbm_jax.api.study import Fields, Study
from fbm_jax.data.increments import rounding_of
from fbm_jax.errors import warn
from fbm_jax.estimation.kernel import Fitted, fit_rows
from fbm_jax.estimation.point import Estimates, at_limit, estimate
from fbm_jax.estimation.tabulated import Method
from fbm_jax.likelihood.compressed import SERIES_OVERHEAD

_CHUNK_VALUES = {"cpu": 2**22, "gpu": 2**23}  # 32 and 64 MB, besides the temporaries
_IN_FLIGHT = 2  # chunks on each device, so that one travels while another is worked on
_CHECKED = 4  # series of each chunk
_TOLERANCE = 1e-5  # in H; rounding parts a device from the host by less than 1e-6


class _Task(NamedTuple):
    """A chunk's series and its device. If they are on a device already, `rows` of `shard` hold them."""

    series: np.ndarray
    device: jax.Device
    shard: jax.Array | None
    rows: np.ndarray


def fit_on_devices(study: Study, restricted: bool, devices: Sequence[jax.Device]) -> Fields | None:
    """Return the fields of `Estimates` for every series, or warn and return None if the devices fail."""
    model, tasks = study.model, _tasks(study.model, devices)
    with ThreadPoolExecutor(1) as background:
        copied = background.submit(study.detach)
        try:
            fitted = _run(model, Method(restricted, model.design.drift), tasks, _IN_FLIGHT * len(devices))
        except jax.errors.JaxRuntimeError as error:
            warn(f"The device failed, so the host did the fit. JAX said: {str(error).splitlines()[0]}")
            return None
        copied.result()
    fields = _estimates(model, fitted, restricted)._asdict()

    # The host takes what failed the checks, such as series with gaps, and repeats a few of the others.
    rng, doubtful = np.random.default_rng(0), np.flatnonzero(~fitted.clean)
    clean = (np.unique(task.series[fitted.clean[task.series]]) for task in tasks)
    repeated = np.concatenate([_spread_through(series, rng) for series in clean])
    part = Study(model, only=np.union1d(doubtful, repeated))
    on_host = part.map(lambda problem: estimate(problem, restricted)._asdict(), "Fitting")
    if (wrong := _disagreements(fields, on_host, repeated, fitted.scale / model.design.steps)).any():
        warn(
            f"The device disagrees with the host on {wrong.sum()} of {len(wrong)} series that were checked, "
            f"so the host did the whole fit. This may be a fault in the compiler of jax {jax.__version__}. "
            "devices=[] skips the attempt."
        )
        return None
    for name, values in fields.items():
        values[doubtful] = on_host[name][doubtful] if on_host else np.nan
    study.adopt(part, np.where(fitted.clean, fitted.scale, np.nan))
    return fields


def _tasks(model: Model, devices: Sequence[jax.Device]) -> list[_Task]:
    """Cut the batch into chunks, ordered so that the devices take turns."""
    panel = model.panel
    most = max(1, _CHUNK_VALUES[devices[0].platform] // (int(panel.lengths[0]) + SERIES_OVERHEAD))
    numbers, shards = np.arange(panel.count).reshape(panel.shape), []
    if isinstance(panel.values, jax.Array):
        shards = [shard for shard in panel.values.addressable_shards if shard.replica_id == 0]
    if shards and all(
        shard.device in devices and shard.data.shape[-1] == panel.lengths[0] for shard in shards
    ):
        shares = [(numbers[shard.index[:-1]].ravel(), shard.device, shard.data) for shard in shards]
    else:
        split = np.array_split(numbers.ravel(), len(devices))
        shares = [(series, device, None) for series, device in zip(split, devices, strict=True)]
    tasks = [
        _Task(series[rows], device, shard, rows)
        for series, device, shard in shares
        for rows in _equal_chunks(len(series), most)
    ]
    return sorted(tasks, key=lambda task: task.rows[0])


def _equal_chunks(count: int, most: int) -> Iterator[np.ndarray]:
    """Yield runs of rows. They have one of few sizes, so that a compiled kernel serves again."""
    if count:
        size = -(-count // -(-count // most))
        grain = 1 << max(0, size.bit_length() - 4)
        size = -(-size // grain) * grain
        for first in range(0, count, size):
            yield np.minimum(first + np.arange(size), count - 1)  # the last row fills the last chunk


def _run(model: Model, method: Method, tasks: list[_Task], in_flight: int) -> Fitted:
    count = model.panel.count
    fitted = Fitted(np.zeros(count, bool), *np.empty((len(Fitted._fields) - 1, count)))
    waiting: deque[tuple[_Task, Fitted]] = deque()
    with jax.enable_x64(), jax.set_mesh(None), progress("Fitting", len(tasks)) as advance:
        for task in tasks:
            waiting.append((task, _start(model, method, task)))
            while len(waiting) > (0 if task is tasks[-1] else in_flight):
                done, result = waiting.popleft()
                for whole, part in zip(fitted, jax.device_get(result), strict=True):
                    whole[done.series] = part
                advance()
    return fitted


def _start(model: Model, method: Method, task: _Task) -> Fitted:
    """Send a chunk to its device and start the kernel, without waiting for either."""
    if task.shard is None:
        values = next(model.panel.blocks(task.series))[1]
        epsilon = rounding_of(values.dtype)
        values = values if values.dtype == np.float32 else values.astype(float, copy=False)
    else:
        values, epsilon = _take_rows(task.shard, task.rows), rounding_of(task.shard.dtype)
    origins, hurst = (
        None if each is None else each[task.series] for each in (model.design.origins, model.hurst)
    )
    kernel = _kernel(values.shape, model.design.kind, method)
    return kernel(*jax.device_put((values, origins, hurst, np.float64(epsilon)), task.device))


@lru_cache(maxsize=16)
def _kernel(shape: tuple[int, ...], kind: str, method: Method) -> Callable[..., Fitted]:
    """Return the kernel for a shape of chunk. One that drops out of this cache frees its compiled code."""
    return jax.jit(partial(fit_rows, kind=kind, method=method))


@jax.jit
def _take_rows(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.reshape(-1, values.shape[-1])[rows]


def _estimates(model: Model, fitted: Fitted, restricted: bool) -> Estimates:
    """Return what `estimate` would, in the user's unit of time."""
    design, count = model.design, model.panel.count
    with np.errstate(all="ignore"):  # what is not clean is replaced afterwards
        return Estimates(
            hurst=fitted.hurst,
            sigma=fitted.step_sd * design.steps**-fitted.hurst,
            noise=np.zeros(count),
            loglik=fitted.loglik - (restricted and design.drift) * np.log(design.steps),
            n=np.full(count, model.complete_steps, dtype=float),
            on_boundary=(at_limit(fitted.hurst) & (model.hurst is None)).astype(float),
            coefficients=(fitted.step_mean / design.steps)[:, None, None][..., : design.drift],
            ratio=np.zeros(count),
            step_sd=fitted.step_sd / fitted.scale,
        )


def _spread_through(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return one series from each of a few equal stretches, since a compiler may get only some rows wrong."""
    return np.array([rng.choice(some) for some in np.array_split(series, _CHECKED) if len(some)], dtype=int)


def _disagreements(
    on_device: Fields, on_host: Fields, series: np.ndarray, drift_unit: np.ndarray
) -> np.ndarray:
    """Return which of the series differ by more than a shift of H within the tolerance could explain."""
    if not on_host:
        return np.ones(len(series), dtype=bool)

    def gap(name: str) -> np.ndarray:
        return abs(on_device[name][series] - on_host[name][series])

    # σ changes fastest at the upper limit, where its logarithm moves 500 times as far as H.
    agree = (gap("hurst") <= _TOLERANCE) & (gap("step_sd") <= 100 * _TOLERANCE * on_host["step_sd"][series])
    agree &= gap("loglik") <= _TOLERANCE * np.sqrt(on_host["n"][series])
    agree &= gap("coefficients").sum(axis=(1, 2)) <= _TOLERANCE * drift_unit[series]
    return ~agree
