"""An entry point's data, with time along the last axis wherever it was."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.dimensions import is_data_array, is_dataset
from fbm_jax.series.options import Data, ModelOptions
from fbm_jax.series.panel import Panel, as_panel, numeric, unmasked
from fbm_jax.series.resident import is_jax_array


def arranged(
    y: Data, hurst: ArrayLike | None, options: ModelOptions, stay_on_device: bool = False
) -> tuple[Panel, ArrayLike | None, ModelOptions]:
    """Return the series in `y`, and the other arguments with whatever `dim` or `axis` says applied."""
    if not isinstance(y, np.ndarray) and (is_data_array(y) or is_dataset(y)):
        from fbm_jax.series.grids import as_grid

        return as_grid(y, hurst, options).arguments()
    if options.get("dim") is not None:
        raise InputError("dim names a dimension of a DataArray, and y is none. For an array, give axis.")
    if (axis := options.get("axis")) is None:
        return as_panel(y, stay_on_device), hurst, options
    if hasattr(y, "columns") or hasattr(y, "keys"):
        raise InputError("axis is for plain arrays. Time runs down the rows of a table.")
    values = y if is_jax_array(y) else numeric(y, "y")
    order = time_last(axis, values.ndim)
    if np.ndim(errors := options.get("errors")) > 1:  # type: ignore[arg-type]
        errors = numeric(errors, "errors")
        try:
            options = options | {"errors": np.broadcast_to(unmasked(errors), values.shape).transpose(order)}
        except ValueError:
            raise InputError(f"errors has the shape {errors.shape}, but y has {values.shape}.") from None
    return replace(as_panel(values.transpose(order), stay_on_device), gridded=True), hurst, options


def time_last(axis: object, ndim: int) -> list[int]:
    """Return the order of axes that puts `axis` last."""
    time = arguments.whole_number("axis", axis, -ndim, ndim - 1) % ndim
    return [*range(time), *range(time + 1, ndim), time]
