"""One variable of a NetCDF file or a Zarr store, decoded. With Dask its values are read when needed."""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np
import xarray as xr

from fbm_jax.errors import InputError, warn
from fbm_jax.series.attributes import NUMBERS_WANTED, numbers_of, text_of
from fbm_jax.series.clock.calendar import stated_unit
from fbm_jax.series.packing import Packing

if TYPE_CHECKING:
    import dask.array as da

_CHUNK_BYTES = 2**25
_TIME_SINCE = re.compile(
    r"\s*(\w*second|[mun]?s(ec)?|min(ute)?|h(our|r)?|d(ay)?|week|month|\w*year|yr)s? since ", re.IGNORECASE
)


def has_dates(variable: xr.Variable) -> bool:
    """Return whether a variable's numbers count the time since some date. "mm since 1993" does not."""
    return bool(_TIME_SINCE.match(text_of(variable.attrs.get("units")) or ""))


def values_of(name: str, stored: xr.Variable, packing: Packing) -> "np.ndarray | da.Array":
    """Return a variable's values in its units, with NaN for the gaps."""
    array = _LazyArray(name, stored, packing, stored.shape, packing.dtype, stored.ndim)
    if not (find_spec("dask") and stored.size):
        return array[(slice(None),) * stored.ndim]
    import dask.array as da

    # Chunks of a handy size, which are whole multiples of the file's own.
    own = stored.encoding.get("preferred_chunks") or {}
    previous = tuple(own.get(dim, size) for dim, size in stored.sizes.items()) if own else None
    chunks = da.core.normalize_chunks("auto", stored.shape, _CHUNK_BYTES, np.dtype(float), previous)
    meta = np.empty((0,) * stored.ndim, packing.dtype)
    return da.from_array(array, chunks, name=f"read-{uuid4().hex}", fancy=False, meta=meta)


@dataclass(frozen=True, eq=False)
class _LazyArray:
    """An array whose slices are read from the file and unpacked."""

    name: str
    stored: xr.Variable
    packing: Packing
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        return self.packing.unpack(_loaded(self.name, self.stored[key]).to_numpy())


def _loaded(name: Hashable, stored: xr.Variable) -> xr.Variable:
    """Return a variable with its numbers in memory."""
    try:
        return stored.compute()
    except MemoryError:
        raise
    except Exception as error:  # each compression fails in its own way
        raise InputError(
            f"The variable {name!r} could not be read, so the file may be damaged or cut short: {error}"
        ) from None


def coordinate_of(name: Hashable, stored: xr.Variable) -> xr.Variable:
    """Return a coordinate in its units, or as dates if it has such."""
    attrs = {key: value for key, value in stored.attrs.items() if key not in ("units", "calendar", "axis")}
    for key in ("units", "calendar", "axis"):
        if (text := text_of(stored.attrs.get(key))) is not None:
            attrs[key] = text
    for key in [key for key in NUMBERS_WANTED if key in attrs and not key.startswith("valid")]:
        numbers = numbers_of(name, attrs, key) if stored.dtype.kind in "iuf" else None
        # Zarr may give a dimension's labels the fill value 0, which is a usual first label and no gap.
        if numbers is None or (stored.dims == (name,) and key == "_FillValue" and not numbers.any()):
            del attrs[key]
        else:
            attrs[key] = numbers[0] if len(numbers) == 1 else numbers
    if "_Unsigned" in attrs:
        attrs["_Unsigned"] = str(attrs["_Unsigned"]).lower()
    variable = (stored if stored.ndim > 1 else _loaded(name, stored)).to_base_variable()
    variable.attrs = attrs
    variable.encoding = {}
    try:
        return _decoded(variable, as_dates=True)
    except (ValueError, TypeError, OverflowError, ImportError):
        if stated_unit(attrs.get("units")) not in ("months", "years"):  # those are known without dates
            advice = "" if find_spec("cftime") else " Installing cftime may help."
            warn(f"The times in {name} could not be read as dates, so they count as numbers.{advice}")
        return _decoded(variable, as_dates=False)


def _decoded(variable: xr.Variable, as_dates: bool) -> xr.Variable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about dates past 2262, or several fill values
        alone = xr.decode_cf(
            xr.Dataset({"": variable}),
            concat_characters=False,
            decode_times=as_dates,
            decode_coords=False,
            decode_timedelta=False,
        )
        # Faults show only as values are read, but a coordinate with several dimensions may be huge.
        return alone[""].variable if variable.ndim > 1 else alone[""].variable.load()
