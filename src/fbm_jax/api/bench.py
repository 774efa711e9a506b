"""What the user's devices give: fits and draws timed beside an FFT, and checked against the host."""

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
from fbm_jax.errors import DeviceWarning, FitWarning
from fbm_jax.functional.estimators import joint_mle
from fbm_jax.functional.paths import complex_normals, sample_paths
from fbm_jax.inference.mixed_limits import SURE_Z
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, embedding_size
from fbm_jax.results.fit import FitResult
from fbm_jax.runtime.devices import FLOAT64_PLATFORMS
from fbm_jax.runtime.progress import progress
from fbm_jax.series import arguments

_REPEATS = 3
_NAN_EVERY = 7  # series; an odd number, so that both even and odd rows get one
TOLERANCES = {"float64": 1e-3, "float32": 0.1}  # in standard errors
WHOLE_ANSWER = "whole answer"
WHOLE_TOLERANCE = 0.05  # a device and the host may integrate on different nodes
_CYCLE = 12  # steps


class Timing(NamedTuple):
    """One job on one device.

    Attributes:
        device: Where it ran.
        work: "rfft", "fit", "whole answer", "joint_mle", "joint_mle with NaNs" or "sample_paths".
        dtype: The precision of its data.
        first_call_s: The seconds that the first call took, with compilation.
        series_us: The microseconds for each series in the best later call.
        speedup: How many times faster than `fit` on the host that is, or than the host's whole answer.
        error_se: The largest difference from the host's H, or from any part of its whole answer, in standard
            errors. NaN for an FFT.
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


class _TimedJob(NamedTuple):
    """Some work, and a function that gives the error of its result in standard errors, if it is checked."""

    device: str
    work: str
    dtype: str
    run: Callable[[], ArrayLike]
    error: Callable[[Floats], float] | None = None


def bench(size: int, n: int) -> list[Timing]:
    """Time each job on `size` paths of n steps, with H from 0.1 to 0.9. The host's `fit` comes first."""
    size, n = arguments.whole_number("size", size, 1), arguments.whole_number("n", n, 16)
    jobs = list(_jobs(np.linspace(0.1, 0.9, size), n))
    timings = list[Timing]()
    on_host = dict[bool, float]()  # the time of the host's fit, and of its whole answer
    with progress("Timing", len(jobs)) as advance:
        for job in jobs:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result, first, best = _time(job)
            fell_back = any(warning.category is DeviceWarning for warning in caught)
            error = np.nan if job.error is None else job.error(np.asarray(result))
            series_us = 1e6 * best / size
            is_whole = job.work == WHOLE_ANSWER
            tolerance = WHOLE_TOLERANCE if is_whole else TOLERANCES[job.dtype]
            timings.append(
                Timing(
                    device=job.device,
                    work=job.work,
                    dtype=job.dtype,
                    first_call_s=first,
                    series_us=series_us,
                    speedup=on_host.setdefault(is_whole, series_us) / series_us,
                    error_se=error,
                    agrees=job.error is None or (error <= tolerance and not fell_back),
                )
            )
            advance()
    return timings


def _jobs(hurst: Floats, n: int) -> Iterator[_TimedJob]:
    """Yield the jobs for the host, for JAX's first device, and for all of its devices together."""
    y = simulate(n, hurst, mu=0.1, seed=0)
    x = np.diff(y)
    host = _fit_on_host(x)
    error = partial(_hurst_error, expected=host.hurst, se=host.se("hurst"))
    has_nan = np.arange(len(x)) % _NAN_EVERY == 1
    error_with_nans = partial(error, expected=np.where(has_nan, np.nan, host.hurst))
    with_nans = x.copy()
    with_nans[has_nan, n // 2] = np.nan

    def fit_on(devices: list[jax.Device], dtype: str = "float64") -> Callable[[], ArrayLike]:
        if dtype == "float64":
            return lambda: fit(y, devices=devices).hurst
        steps = x.astype(dtype)  # rounding the path itself would change H
        return lambda: fit(steps, kind="increments", devices=devices).hurst

    yield _TimedJob("host", "fit", "float64", fit_on([]), error)
    whole_answer = _whole_answers(x)
    yield whole_answer("host", [])
    yield _TimedJob("host", "rfft", "float64", partial(np.fft.rfft, x))

    devices = jax.local_devices()
    name = devices[0].device_kind
    has_float64 = devices[0].platform in FLOAT64_PLATFORMS
    best_hurst = jax.jit(jax.vmap(lambda steps: joint_mle(steps, kind="increments").hurst))
    for dtype in ("float64", "float32") if has_float64 else ("float32",):
        with jax.enable_x64(dtype == "float64"):
            resident, spoiled = jax.device_put((x.astype(dtype), with_nans.astype(dtype)), devices[0])
        yield _TimedJob(name, "rfft", dtype, partial(jax.jit(jax.numpy.fft.rfft), resident))
        yield _TimedJob(name, "joint_mle", dtype, partial(best_hurst, resident), error)
        yield _TimedJob(name, "joint_mle with NaNs", dtype, partial(best_hurst, spoiled), error_with_nans)
        yield _draws(name, hurst.astype(dtype), n)
        if has_float64:
            yield _TimedJob(name, "fit", dtype, fit_on(devices[:1], dtype), error)
    if has_float64:
        yield whole_answer(name, devices[:1])
    if has_float64 and len(devices) > 1:
        yield whole_answer(f"{len(devices)} x {name}", devices)
        yield _TimedJob(f"{len(devices)} x {name}", "fit", "float64", fit_on(devices), error)


def _whole_answers(x: Floats) -> Callable[[str, list[jax.Device]], _TimedJob]:
    """Return what makes the job of a fit with a trend and a cycle, its intervals and the trend's test."""

    def answer(devices: list[jax.Device]) -> Floats:
        """Return the ends of each interval, and the trend's z-score ± 2, as (parameter, end, series)."""
        result = fit(x, kind="increments", trend=True, seasonal={_CYCLE: 1}, method="reml", devices=devices)
        limits = [result.conf_int(name) for name in ("mu", "sigma", "hurst", "trend")]
        score = np.clip(result.test_trend().statistic, -SURE_Z, SURE_Z)
        return np.array([*limits, (score - 2, score + 2)])

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        expected = answer([])

    def error(found: Floats) -> float:
        return float((4 * abs(found - expected) / np.diff(expected, axis=1)).max())

    return lambda name, devices: _TimedJob(name, WHOLE_ANSWER, "float64", partial(answer, devices), error)


def _draws(device: str, hurst: Floats, n: int) -> _TimedJob:
    """Return the job that draws series. The host turns the same random numbers into series too."""
    key = jax.random.key(0)
    dtype = hurst.dtype.name

    def error(drawn: Floats) -> float:
        with jax.enable_x64(dtype == "float64"):
            normals = np.asarray(complex_normals(key, hurst.shape, n, dtype), complex)
        amplitudes = circulant_amplitudes(FBM, embedding_size(n), Point(hurst=hurst.astype(float)))
        expected = _fit_on_host(circulant_noise(amplitudes, normals, n))
        if not np.isfinite(drawn).all():
            return np.inf
        return _hurst_error(_fit_on_host(drawn).hurst, expected=expected.hurst, se=expected.se("hurst"))

    return _TimedJob(
        device, "sample_paths", dtype, partial(sample_paths, key, n, hurst, kind="increments"), error
    )


def _fit_on_host(increments: Floats) -> FitResult:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit(increments, kind="increments", devices=[])


def _hurst_error(found: ArrayLike, *, expected: ArrayLike, se: ArrayLike) -> float:
    """Return the largest difference in standard errors, or infinity if the NaNs are not where expected."""
    if (np.isnan(found) != np.isnan(expected)).any():
        return np.inf
    return float(np.nanmax(abs(np.subtract(found, expected)) / se))


def _time(job: _TimedJob) -> tuple[ArrayLike, float, float]:
    """Return the result, and the seconds of the first call and of the best later one."""
    seconds = []
    with jax.enable_x64(job.dtype == "float64"):
        for _ in range(1 + _REPEATS):
            start = time.perf_counter()
            result = jax.block_until_ready(job.run())
            seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[1:])
