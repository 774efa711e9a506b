"""A Dataset as NetCDF 4 or Zarr, whichever of them its coordinates and attributes came from."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from fbm_jax.errors import InputError
from fbm_jax.series.attributes import for_netcdf
from fbm_jax.series.names import storable_names

_HDF5_ATTRIBUTES = (  # which NetCDF 4 keeps for itself
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"),
    *("_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict", "_NCProperties"),
)


def check_savable(dataset: xr.Dataset, path: Path) -> None:
    """Refuse a coordinate that the file could not hold, before the variables are computed."""
    for name, coordinate in dataset.coords.items():
        if coordinate.dtype.kind in "cV" and not _is_zarr_name(path):
            raise InputError(
                f"NetCDF has no type for the coordinate {name}, of {coordinate.dtype}. Write .zarr."
            )


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write Zarr if the name ends in .zarr, and otherwise NetCDF 4."""
    if _is_zarr_name(path):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            _for_zarr(dataset).to_zarr(path)
    else:  # HDF5 cannot recover from a full disk, so it writes to memory
        _for_netcdf(dataset).to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        path.write_bytes(content.getbuffer())


def _is_zarr_name(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _for_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """Zarr specifies text of any length, and not NumPy's of a fixed one. Its attributes are JSON."""
    text = {name: one.astype(object) for name, one in dataset.variables.items() if one.dtype.kind == "U"}
    dataset = dataset.assign(text).copy()
    for variable in dataset.variables.values():
        variable.attrs = json.loads(json.dumps(variable.attrs, default=_for_json))
    return dataset


def _for_json(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return for_netcdf(value) if isinstance(value, bytes) else str(value)


def _for_netcdf(dataset: xr.Dataset) -> xr.Dataset:
    """NetCDF has no half precision, and few types and names for attributes."""
    halves = {name: one.astype("f4") for name, one in dataset.variables.items() if one.dtype == np.float16}
    dataset = dataset.assign(halves).copy()
    for variable in dataset.variables.values():
        renamed = storable_names(variable.attrs, _HDF5_ATTRIBUTES)
        variable.attrs = {renamed.get(key, key): for_netcdf(value) for key, value in variable.attrs.items()}
    return dataset
