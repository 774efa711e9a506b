"""NetCDF files and Zarr stores, opened without reading their values."""

import warnings
from collections.abc import Hashable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from fbm_jax.data.dimensions import quoted
from fbm_jax.data.fields import decoded
from fbm_jax.errors import InputError, require, warn

_ZARR_MARKS = ("zarr.json", ".zgroup")
_CHUNK_BYTES = 2**25
# What netCDF puts in the places that were never written, for each type but bytes.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


def is_zarr(path: Path) -> bool:
    """Return whether a folder is a Zarr store."""
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def open_store(path: Path) -> xr.Dataset:
    """Open a file or a store. Its variables are still packed, and `variable_of` unpacks one."""
    undecoded = partial(xr.open_dataset, mask_and_scale=False, decode_timedelta=False, decode_coords="all")
    engine = _engine(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about dates past 2262, or metadata that is slow to read
            try:
                return undecoded(path, engine=engine)
            except (ValueError, OverflowError, ImportError):
                store = undecoded(path, engine=engine, decode_times=False)
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(f"Cannot read {path}, which may be damaged or cut short: {error}") from None
    advice = "" if find_spec("cftime") else " Installing cftime may help."
    warn(f"The times could not be read as dates, so they count as numbers.{advice}")
    return store


def _engine(path: Path) -> str:
    try:
        if path.is_dir():
            if not is_zarr(path):
                raise InputError(f"{path} is a folder, but not a Zarr store.")
            require("zarr", "dask", "Reading Zarr")
            return "zarr"
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if start == b"CDF\x05":
        require("netCDF4", None, "The CDF-5 format")
        return "netcdf4"
    if start not in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
        if start == b"GRIB":
            raise InputError(f"{path} is GRIB. Convert it to NetCDF.")
        raise InputError(f"{path} is neither NetCDF nor Zarr. For a table, use fit.")
    return "h5netcdf" if start == b"\x89HDF" else "scipy"


def main_variable(store: xr.Dataset) -> Hashable:
    """Return the name of the only variable of numbers that has the most dimensions."""
    numbers = {name: array.ndim for name, array in store.items() if array.dtype.kind in "iuf"}
    fullest = [name for name, ndim in numbers.items() if ndim == max(numbers.values())]
    if len(fullest) != 1:
        raise InputError(f"The variables are {quoted(store) or 'none'}. Choose one with --variable.")
    warn(f"The variable {fullest[0]} is fitted.")
    return fullest[0]


def variable_of(store: xr.Dataset, name: Hashable) -> xr.DataArray:
    """Return a variable in its units, with NaN for every kind of missing value. With Dask it is lazy."""
    if name not in store.variables:
        raise InputError(f"There is no variable {name!r}. The variables are {quoted(store) or 'none'}.")
    packed = store[name]
    if packed.dtype.kind not in "iufb":
        raise InputError(f"The variable {name!r} holds no numbers, but values of the type {packed.dtype}.")
    if find_spec("dask"):
        packed = packed.copy(data=packed.variable.chunk(_chunks(packed)).data)
    coords = xr.decode_cf(packed.coords.to_dataset(), decode_timedelta=False, decode_times=False).coords
    values, attrs = _unpacked(packed), packed.attrs
    if "_FillValue" not in attrs and (fill := _DEFAULT_FILLS.get(packed.dtype.str[1:])):
        values = values.where(packed.variable != fill)
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, within in zip(np.ravel(limits), (np.greater_equal, np.less_equal), strict=False):
        if limit is not None:
            values = values.where(within(values if _is_in_units(limit, packed) else packed.variable, limit))
    result = xr.DataArray(values, coords, name=name)
    result.encoding = {key: value for key, value in packed.encoding.items() if key == "grid_mapping"}
    return result.assign_attrs({key: attrs[key] for key in ("units", "grid_mapping") if key in attrs})


def _unpacked(packed: xr.DataArray) -> xr.Variable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # that several fill values are all masked
        return decoded(packed).variable


def _is_in_units(limit: float, packed: xr.DataArray) -> bool:
    """The conventions give limits as they are stored, but many packed files have them as floats."""
    return ("_Unsigned" in packed.attrs and "scale_factor" not in packed.attrs) or (
        packed.dtype.kind in "iu" and isinstance(limit, float | np.floating)
    )


def _chunks(array: xr.DataArray) -> dict[Hashable, tuple[int, ...]]:
    """Return chunks of a handy size that are whole multiples of the file's own."""
    from dask.array.core import normalize_chunks

    own = array.encoding.get("preferred_chunks") or {}
    previous = tuple(own.get(dim, size) for dim, size in array.sizes.items()) if own else None
    sizes = normalize_chunks("auto", array.shape, _CHUNK_BYTES, np.dtype(float), previous)
    return dict(zip(array.dims, sizes, strict=True))
