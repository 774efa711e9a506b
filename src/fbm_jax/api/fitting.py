"""`fit` and `rolling`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbm_jax.api.chunk import Model
from fbm_jax.api.devices import choose_devices
from fbm_jax.api.options import make_model
from fbm_jax.api.result import FitResult
from fbm_jax.api.study import Study
from fbm_jax.data import arguments
from fbm_jax.data.panel import Panel, as_panel, unmasked
from fbm_jax.errors import InputError


def fit(
    y: Any,
    hurst: Any = None,
    *,
    dt: float = 1.0,
    kind: str = "path",
    origin: Any = None,
    method: str = "ml",
    drift: bool = True,
    times: Any = None,
    noise: bool | float = False,
    exog: Any = None,
    pool: int | tuple[int, ...] | None = None,
    time_unit: str = "days",
    devices: Any = None,
) -> FitResult:
    """Fit Y(t) = μt + σB^H(t) by exact maximum likelihood.

    Args:
        y: One series, an array with time last, a DataFrame of columns, or a list or dict of
            series of any lengths. NaN and masked values are gaps in which time passes.
        hurst: A number, or one for each series, gives the paper's closed forms. None estimates
            H within [0.001, 0.999].
        dt: How long a step lasts. μ is per unit of time, and σ per unit of time to the power H.
        kind: "path" if the values are Y, "increments" if they are its steps (a stationary
            series), or "prices" if their logarithm is Y.
        origin: The value one step before the first. Without it, the first value is the origin.
        method: "ml", or "reml" for the restricted likelihood, which is less biased in short series.
        drift: False fixes μ at 0.
        times: When each value was observed, as numbers or dates, or a list of these with one
            for each series. For increments off a grid, give the n + 1 times that bound them.
        noise: True estimates the standard deviation of white measurement noise on the path.
            A number fixes it.
        exog: Covariates of shape (values, k), or a list with one such array for each series.
            They are added to the values, or for prices to their logarithm.
        pool: A batch axis, or a tuple of them, along which series share H, σ and the noise.
            Each series keeps its own μ and covariate coefficients.
        time_unit: The unit in which dates in `times` are counted: "ns", "us", "ms", "seconds",
            "minutes", "hours", "days", "weeks" or "years".
        devices: The JAX devices to spread a batch over. By default a large batch uses the GPUs, if
            there are any. An empty list keeps the work on the host, as do `times`, `noise`,
            `exog`, `pool` and series of different lengths.

    Returns:
        The estimates. Intervals and checks are computed when they are asked for.

    Raises:
        InputError: If an argument is unusable, or a single series cannot be fitted. In a batch
            such a series gets NaN and a status, and there is one `FitWarning`.

    Examples:
        >>> import fbm_jax as fbm
        >>> result = fbm.fit(fbm.datasets.load("nile"), kind="increments")
        >>> print(f"{result.hurst:.3f}")
        0.805
    """
    method = arguments.choice("method", method, arguments.METHODS)
    model = make_model(
        as_panel(y, stay_on_device=True),
        hurst,
        dt=dt,
        kind=kind,
        origin=origin,
        drift=drift,
        times=times,
        noise=noise,
        exog=exog,
        pool=pool,
        time_unit=time_unit,
    )
    return _fitted(model, method, devices)


def rolling(
    y: Any,
    window: int,
    *,
    step: int = 1,
    hurst: Any = None,
    method: str = "ml",
    devices: Any = None,
    **model: Any,
) -> FitResult:
    """Fit each trailing window of `window` values.

    The windows are views that are read a chunk at a time. Each is labelled by its last index and
    uses nothing later. The first ends at value number `window`.

    Args:
        y: One series, an array of them, or a DataFrame.
        window: The number of values in a window.
        step: How many values lie between the ends of consecutive windows.
        hurst: As for `fit`.
        method: As for `fit`.
        devices: As for `fit`.
        **model: `fit`'s other arguments, except `origin`.

    Returns:
        A result whose last batch axis runs over the windows. Its `index` holds their labels.
    """
    method = arguments.choice("method", method, arguments.METHODS)
    if model.get("origin") is not None:
        raise InputError(
            "origin belongs to the whole series, and each window starts from its own first value."
        )
    whole = make_model(y, hurst, **model)
    window, step = arguments.whole_number("window", window, 2), arguments.whole_number("step", step, 1)
    return _fitted(_windows(whole, window, step), method, devices, rolling=True)


def _fitted(model: Model, method: str, devices: Any, rolling: bool = False) -> FitResult:
    if chosen := choose_devices(model, devices):
        from fbm_jax.api.device_fit import fit_on_devices  # it loads JAX

        study = Study(model)
        if fields := fit_on_devices(study, method == "reml", chosen):
            return FitResult(study, method, rolling, fields)._warned()
    return FitResult(Study(replace(model, panel=model.panel.on_host())), method, rolling)._warned()


def _windows(whole: Model, window: int, step: int) -> Model:
    panel, design, length = whole.panel, whole.design, int(whole.panel.lengths[0])
    if (panel.lengths != length).any() or not design.shared:
        raise InputError(
            "rolling needs series that share their length, times and covariates. Roll them one by one."
        )
    if window > length:
        raise InputError(f"window is {window}, but the series has only {length} values.")
    values = np.stack(panel.values) if isinstance(panel.values, list) else panel.values
    views = sliding_window_view(unmasked(values), window, axis=-1)[..., ::step, :]
    count, ends = views.shape[-2], np.arange(window - 1, length, step)
    labels = (*panel.labels[: len(panel.shape)], ends if panel.index is None else panel.index[ends])
    windows = Panel(views, views.shape[:-1], labels, backwards=panel.backwards)

    def slide(entries: Any) -> Any:
        if entries is None:
            return None
        size = window + len(entries[0]) - length  # times may bound the increments, which takes one more
        return np.moveaxis(sliding_window_view(entries[0], size, axis=0)[::step], -1, 1)

    design = replace(
        design,
        steps=np.broadcast_to(design.steps[0], windows.count),
        positions=slide(design.positions),
        covariates=slide(design.covariates),
    )
    pools = (whole.pools[:, None] * count + np.arange(count)[:, None]).reshape(-1, whole.pools.shape[1])
    hurst = None if whole.hurst is None else whole.hurst.repeat(count)
    return Model(windows, design, pools, whole.pool_axes, hurst, whole.noise)
