"""A fit on JAX's devices, of which the host checks some and does the rest."""

from collections.abc import Sequence

import jax
import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import DeviceWarning, warn
from fbm_jax.functional.likelihood import Objective
from fbm_jax.inference.devices import dispatch
from fbm_jax.inference.devices.program import DeviceFit
from fbm_jax.inference.search import Estimates, fit_on_host
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.formulas import Units
from fbm_jax.likelihood.whole_range import NO_SCALES
from fbm_jax.numerics.thread_pool import ThreadPool
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study, fill

_CHECKED = 4  # series of each chunk
_TOLERANCE = 1e-5  # in H; rounding parts a device from the host by less than 1e-6


def fit_on_devices(study: Study, restricted: bool, devices: Sequence[jax.Device]) -> Estimates | None:
    """Return the estimates of every series, or warn and return None if the devices fail."""
    setup = study.setup
    jobs = dispatch.plan(setup, devices)
    with ThreadPool(1) as background:
        copied = background.submit(study.detach)
        try:
            fitted = dispatch.run(setup, Objective(restricted, setup.design.drift), jobs, len(devices))
        except jax.errors.JaxRuntimeError as error:
            reason = str(error).splitlines()[0]
            warn(f"The device failed, so the host did the fit. JAX said: {reason}", DeviceWarning)
            return None
        copied.result()
    n = setup.panel.lengths[0] - setup.design.values_spent
    estimates = _estimates(setup, fitted, n, restricted)
    # The host takes what failed the checks, such as series with gaps, and repeats a few of the others.
    doubtful = np.flatnonzero(~fitted.clean)
    rng = np.random.default_rng(0)
    clean = (np.unique(job.series[fitted.clean[job.series]]) for job in jobs)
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
    fill(estimates, doubtful, [on_host.point.take(doubtful), *(field[doubtful] for field in on_host[1:])])
    read_report = part.read_report._replace(counts=np.where(fitted.clean, n, part.read_report.counts))
    study.adopt(read_report, np.where(fitted.clean, fitted.scale, np.nan))
    return estimates


def _estimates(setup: Setup, fitted: DeviceFit[np.ndarray], n: int, restricted: bool) -> Estimates:
    """Return what the host's `estimate` would. A device works with one step as its unit of time."""
    design, count = setup.design, setup.panel.count
    point = Point(hurst=fitted.hurst)
    units = Units.of_drift(np.ones(count), design.steps, np.zeros(count))
    with np.errstate(all="ignore"):  # what is not clean is replaced afterwards
        return Estimates(
            point=point,
            sigma=fitted.step_sd * units.sigma(FBM, point),
            noise=np.zeros(count),
            loglik=fitted.loglik + units.log_jacobian(n, 1, restricted and design.drift),
            on_boundary=HURST.on_boundary(point, NO_SCALES) & (not setup.held),
            coefficients=units.coefficients(fitted.step_mean[:, None, None])[..., : design.terms.count],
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
