"""The dimensions of xarray's arrays, and which is time. Nothing here imports xarray unless the user has."""

import sys
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

from fbm_jax.errors import InputError
from fbm_jax.series.frames import dates_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Dimensions(NamedTuple):
    """What a labelled array hands on to its results.

    Attributes:
        names: The dimensions of the batch's axes.
        time: The dimension that is time.
        coords: The array's coordinates, in time order.
        units: The unit of its values.
        grid_mapping: The coordinate that holds its map projection.
        time_units: The attribute `units` of the coordinate that was given as `times`.
    """

    names: tuple[Hashable, ...]
    time: Hashable = None
    coords: "xr.Dataset | None" = None
    units: str | None = None
    grid_mapping: str | None = None
    time_units: str | None = None

    def of_windows(self, ends: slice) -> "Dimensions":
        """Return the dimensions of a batch whose last axis runs over windows that end at `ends`."""
        coords = None if self.coords is None else self.coords.isel({self.time: ends}, missing_dims="ignore")
        return self._replace(names=(*self.names, self.time), coords=coords)


def default_names(count: int) -> tuple[str, ...]:
    """Return the names of a batch's axes that have none of their own."""
    return ("series",) if count == 1 else tuple(f"axis_{axis}" for axis in range(count))


def is_data_array(value: object) -> "TypeGuard[xr.DataArray]":
    """Return whether `value` is a DataArray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def is_dataset(value: object) -> "TypeGuard[xr.Dataset]":
    """Return whether `value` is xarray's Dataset."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].Dataset)


def quoted(names: Iterable[Hashable]) -> str:
    """Return some names for a message."""
    return ", ".join(repr(str(name)) for name in names)


def time_dimension(array: "xr.DataArray", dim: Hashable) -> Hashable:
    """Return the dimension that is time: `dim` if it is given, or else any that looks like it."""
    if dim is not None:
        if dim not in array.dims:
            raise InputError(f"dim is {dim!r}, but the dimensions are {quoted(array.dims)}.")
        return dim
    if array.ndim == 1:
        return array.dims[0]
    called = [name for name in array.dims if str(name).casefold() == "time"]
    dated = [name for name in array.dims if _dates_along(array, name) is not None]
    marked = [name for name in array.dims if name in array.coords and array[name].attrs.get("axis") == "T"]
    found = called or dated or marked
    if len(found) > 1:
        raise InputError(f'Time could be any of {quoted(found)}. Name it, as in dim="{found[0]}".')
    return found[0] if found else None


def time_index(array: "xr.DataArray", dim: Hashable) -> "pd.Index | None":
    """Return the labels of the times: dates if there are any."""
    dates = _dates_along(array, dim)
    return array.indexes.get(dim) if dates is None else dates


def _dates_along(array: "xr.DataArray", dim: Hashable) -> "pd.Index | None":
    """Return a dimension's own dates, or those of a coordinate along it that is called a time or a date."""
    others = [name for name in array.coords if str(name).casefold() in ("time", "date", "valid_time")]
    for name in (dim, *others):
        if name in array.coords and array[name].dims == (dim,):
            index = array[name].variable.to_index().rename(name) if name != dim else array.indexes.get(dim)
            if index is not None and dates_of(index) is not None:
                return index
    return None
