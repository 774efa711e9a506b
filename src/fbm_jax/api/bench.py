"""What the user's devices give: `fit` and `joint_mle` timed beside an FFT, and checked against the host."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from fbm_jax.api.fitting import fit
from fbm_jax.api.simulation import simulate
from fbm_jax.arrays import Floats
from fbm_jax.batch.devices.choice import FLOAT64_PLATFORMS
from fbm_jax.batch.progress import progress
from fbm_jax.data import arguments
from fbm_jax.errors import DeviceWarning, FitWarning
from fbm_jax.functional.estimators import joint_mle

_REPEATS = 3
TOLERANCES = {"float64": 1e-3, "float32": 0.1}  # in standard errors of H


class Timing(NamedTuple):
    """One job on one device.

    Attributes:
        device: Where it ran.
        work: "rfft", "fit" or "joint_mle".
        dtype: Its precision.
        first_call_s: The seconds that the first call took, with compilation.
        series_us: The microseconds for each series in the best later call.
        speedup: How many times faster than `fit` on the host that is.
        error_se: The largest difference from the host's H, in standard errors. NaN for an FFT.
        agrees: Whether that is within the tolerance, and the device did the work itself.
    """

    device: str
    work: str
    dtype: str
    first_call_s: float
    series_us: float
    speedup: float
    error_se: float
    agrees: bool


class _Job(NamedTuple):
    device: str
    work: str
    dtype: str
    run: Callable[[], ArrayLike]


def bench(size: int, n: int) -> list[Timing]:
    """Time each job on `size` paths of n steps, with H from 0.1 to 0.9. The host's `fit` comes first."""
    size, n = arguments.whole_number("size", size, 1), arguments.whole_number("n", n, 16)
    y = simulate(n, np.linspace(0.1, 0.9, size), mu=0.1, seed=0)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        host = fit(y, devices=[])
    errors, jobs, timings = host.se("hurst"), list(_jobs(y)), list[Timing]()
    with progress("Timing", len(jobs)) as advance:
        for job in jobs:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result, first, best = _time(job)
            fell_back = any(warning.category is DeviceWarning for warning in caught)
            error = np.nan if job.work == "rfft" else np.max(abs(np.asarray(result) - host.hurst) / errors)
            series_us = 1e6 * best / size
            timings.append(
                Timing(
                    device=job.device,
                    work=job.work,
                    dtype=job.dtype,
                    first_call_s=first,
                    series_us=series_us,
                    speedup=timings[0].series_us / series_us if timings else 1.0,
                    error_se=float(error),
                    agrees=bool(job.work == "rfft" or (error <= TOLERANCES[job.dtype] and not fell_back)),
                )
            )
            advance()
    return timings


def _jobs(y: Floats) -> Iterator[_Job]:
    """Yield the jobs for the host, for JAX's first device, and for all of its devices together."""

    def fit_on(devices: list[jax.Device]) -> ArrayLike:
        return fit(y, devices=devices).hurst

    x, devices = np.diff(y), jax.local_devices()
    yield _Job("host", "fit", "float64", partial(fit_on, []))
    yield _Job("host", "rfft", "float64", partial(np.fft.rfft, x))
    name, has_float64 = devices[0].device_kind, devices[0].platform in FLOAT64_PLATFORMS
    best_hurst = jax.jit(jax.vmap(lambda steps: joint_mle(steps, kind="increments").hurst))
    for dtype in ("float64", "float32") if has_float64 else ("float32",):
        with jax.enable_x64(dtype == "float64"):
            resident = jax.device_put(x.astype(dtype), devices[0])
        yield _Job(name, "rfft", dtype, partial(jax.jit(jax.numpy.fft.rfft), resident))
        yield _Job(name, "joint_mle", dtype, partial(best_hurst, resident))
    if has_float64:
        yield _Job(name, "fit", "float64", partial(fit_on, devices[:1]))
        if len(devices) > 1:
            yield _Job(f"{len(devices)} x {name}", "fit", "float64", partial(fit_on, devices))


def _time(job: _Job) -> tuple[ArrayLike, float, float]:
    """Return the result, and the seconds of the first call and of the best later one."""
    seconds = []
    with jax.enable_x64(job.dtype == "float64"):
        for _ in range(1 + _REPEATS):
            start = time.perf_counter()
            result = jax.block_until_ready(job.run())
            seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[1:])
