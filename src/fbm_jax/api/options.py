"""The model arguments that `fit` and its kin share, checked and put together."""

import math
from typing import Any

import numpy as np

from fbm_jax.api.chunk import Model
from fbm_jax.data import arguments
from fbm_jax.data.design import make_design
from fbm_jax.data.panel import Panel, as_panel
from fbm_jax.errors import InputError


def make_model(
    y: Any,
    hurst: Any = None,
    *,
    dt: Any = 1.0,
    kind: Any = "path",
    origin: Any = None,
    drift: Any = True,
    times: Any = None,
    noise: Any = False,
    exog: Any = None,
    pool: Any = None,
    time_unit: Any = "days",
) -> Model:
    """Check everything that can be checked without reading the values. `fit` documents the arguments."""
    panel = y if isinstance(y, Panel) else as_panel(y)
    axes = _pool_axes(pool, panel.shape)
    design = make_design(
        panel,
        dt=dt,
        kind=kind,
        origin=origin,
        drift=drift,
        times=times,
        time_unit=time_unit,
        exog=exog,
        pooled=bool(axes),
    )
    numbers = np.arange(panel.count).reshape(panel.shape)
    numbers = numbers.transpose(*(axis for axis in range(numbers.ndim) if axis not in axes), *axes)
    shape = numbers.shape[: numbers.ndim - len(axes)]
    if hurst is not None:
        hurst = arguments.one_each("hurst", arguments.reals("hurst", _by_label(hurst, panel), 0, 1), shape)
    return Model(panel, design, numbers.reshape(math.prod(shape), -1), axes, hurst, _noise(noise))


def _by_label(values: Any, panel: Panel) -> Any:
    """Match a pandas Series to a DataFrame's columns by name, as pandas itself would."""
    columns = panel.labels[0]
    if len(panel.shape) == 1 and hasattr(values, "reindex") and hasattr(columns, "is_unique"):
        same_labels = values.index.is_unique and set(values.index) == set(columns)
        return values.reindex(columns) if same_labels else values
    return values


def _noise(noise: Any) -> bool | float:
    if isinstance(noise, bool | np.bool_):
        return bool(noise)
    value = arguments.real("noise", noise)
    if value < 0:
        raise InputError(f"noise is {value}, but a standard deviation cannot be negative.")
    return value or False


def _pool_axes(pool: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    if pool is None:
        return ()
    if not shape:
        raise InputError("pool joins several series, but y is a single series.")
    axes = set()
    for axis in pool if isinstance(pool, tuple) else (pool,):
        if (
            isinstance(axis, bool)
            or not isinstance(axis, int | np.integer)
            or not -len(shape) <= axis < len(shape)
        ):
            raise InputError(
                f"pool is {axis!r}, but it must be an axis of the batch, whose shape is {shape}. Try pool=0."
            )
        axes.add(int(axis) % len(shape))
    return tuple(sorted(axes))
