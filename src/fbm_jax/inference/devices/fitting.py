"""A fit on JAX's devices, of which the host checks some and does the rest."""

from collections.abc import Sequence

import jax
import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import DeviceWarning, warn
from fbm_jax.functional.closed_forms import Method
from fbm_jax.inference.coordinates import LogitHurst
from fbm_jax.inference.devices import dispatch
from fbm_jax.inference.devices.program import Fitted
from fbm_jax.inference.estimates import Estimates
from fbm_jax.inference.fitting import fit_on_host
from fbm_jax.kernels.model import Point
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

_CHECKED = 4  # series of each chunk
_TOLERANCE = 1e-5  # in H; rounding parts a device from the host by less than 1e-6


def fit_on_devices(study: Study, restricted: bool, devices: Sequence[jax.Device]) -> Estimates | None:
    """Return the estimates of every series, or warn and return None if the devices fail."""
    setup, tasks = study.setup, dispatch.plan(study.setup, devices)
    with ThreadPool(1) as background:
        copied = background.submit(study.detach)
        try:
            fitted = dispatch.run(setup, Method(restricted, setup.design.drift), tasks, len(devices))
        except jax.errors.JaxRuntimeError as error:
            reason = str(error).splitlines()[0]
            warn(f"The device failed, so the host did the fit. JAX said: {reason}", DeviceWarning)
            return None
        copied.result()
    estimates, n = _estimates(setup, fitted, restricted), setup.panel.lengths[0] - setup.design.values_spent
    # The host takes what failed the checks, such as series with gaps, and repeats a few of the others.
    rng, doubtful = np.random.default_rng(0), np.flatnonzero(~fitted.clean)
    clean = (np.unique(task.series[fitted.clean[task.series]]) for task in tasks)
    repeated = np.concatenate([_spread_through(series, rng) for series in clean])
    part = Study(setup, only=np.union1d(doubtful, repeated))
    on_host = fit_on_host(part, restricted)
    wrong = ~_agree(estimates, on_host, repeated, n, fitted.scale / setup.design.steps)
    if wrong.any():
        warn(
            f"The device disagrees with the host on {wrong.sum()} of {len(wrong)} series that were checked, "
            f"so the host did the whole fit. This may be a fault in the compiler of jax {jax.__version__}. "
            "devices=[] skips the attempt.",
            DeviceWarning,
        )
        return None
    for values, from_host in zip(estimates, on_host, strict=True):
        values[doubtful] = from_host[doubtful]
    read_report = part.read_report._replace(counts=np.where(fitted.clean, n, part.read_report.counts))
    study.adopt(read_report, np.where(fitted.clean, fitted.scale, np.nan))
    return estimates


def _estimates(setup: Setup, fitted: Fitted[np.ndarray], restricted: bool) -> Estimates:
    """Return what `estimate` would, in the user's unit of time."""
    design, count = setup.design, setup.panel.count
    with np.errstate(all="ignore"):  # what is not clean is replaced afterwards
        return Estimates(
            hurst=fitted.hurst,
            sigma=fitted.step_sd * design.steps**-fitted.hurst,
            noise=np.zeros(count),
            loglik=fitted.loglik - (restricted and design.drift) * np.log(design.steps),
            on_boundary=LogitHurst().on_boundary(Point.at(fitted.hurst)) & ("hurst" in setup.model.free),
            coefficients=(fitted.step_mean / design.steps)[:, None, None][..., : design.terms.count],
            ratio=np.zeros(count),
            step_sd=fitted.step_sd / fitted.scale,
            rival=np.full(count, np.nan),
        )


def _spread_through(series: Ints, rng: np.random.Generator) -> Ints:
    """Return one series from each of a few equal stretches, since a compiler may get only some rows wrong."""
    return np.array([rng.choice(some) for some in np.array_split(series, _CHECKED) if len(some)], dtype=int)


def _agree(device: Estimates, host: Estimates, series: Ints, n: int, drift_unit: Floats) -> Bools:
    """Return which of the series differ by no more than a shift of H within the tolerance could explain."""

    def gap(ours: Floats, theirs: Floats) -> Floats:
        return abs(ours[series] - theirs[series])

    agree = gap(device.hurst, host.hurst) <= _TOLERANCE
    # σ changes fastest at the upper limit, where its logarithm moves 500 times as far as H.
    agree &= gap(device.step_sd, host.step_sd) <= 100 * _TOLERANCE * host.step_sd[series]
    agree &= gap(device.loglik, host.loglik) <= _TOLERANCE * np.sqrt(n)
    agree &= gap(device.coefficients, host.coefficients).sum(axis=(1, 2)) <= _TOLERANCE * drift_unit[series]
    return agree
