"""The arguments that go with a labelled array, lined up with it. A field is one that varies by cell."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fbm_jax.errors import InputError
from fbm_jax.series.design import covariate_matrices
from fbm_jax.series.dimensions import quoted
from fbm_jax.series.frames import show
from fbm_jax.series.matching import by_series, has_entry_for_each
from fbm_jax.series.packing import PACKING_KEYS, packing_of
from fbm_jax.series.panel import numeric, unmasked

COVARIATE = "__covariate__"  # the dimension of exog's columns


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Apply any fill value and packing that are still among an array's attributes."""
    if array.dtype.kind not in "iuf" or array.attrs.keys().isdisjoint(PACKING_KEYS):
        return array
    packing = packing_of(array.name or "the array", array.dtype, array.attrs, all_gaps=False)
    values = xr.apply_ufunc(
        packing.unpack, array.variable, dask="parallelized", output_dtypes=[packing.dtype]
    )
    plain = array.copy(deep=False, data=values.data)
    plain.attrs = {key: value for key, value in array.attrs.items() if key not in PACKING_KEYS}
    return plain


def lined_up(name: str, given: xr.DataArray, y: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable:
    """Return an argument at y's labels. It may have any of the `dims`, and gets them in that order."""
    if strange := [dim for dim in given.dims if dim not in dims]:
        allowed = quoted(dim for dim in dims if dim != COVARIATE) or "none"
        raise InputError(f"{name} has the dimension {quoted(strange)}, but it can have only {allowed}.")
    for dim in set(given.dims) & set(y.dims):
        ours, theirs = y.indexes.get(dim), given.indexes.get(dim)
        if ours is None or theirs is None:
            if given.sizes[dim] != y.sizes[dim]:
                raise InputError(f"{name} has {given.sizes[dim]} entries along {dim}, and y {y.sizes[dim]}.")
        elif not ours.equals(theirs):
            if theirs.has_duplicates:
                repeated = theirs[theirs.duplicated()][0]
                raise InputError(f"{name} has several entries at {dim}={show(repeated)}.")
            if (places := theirs.get_indexer(ours)).min() < 0:
                raise InputError(
                    f"{name} is matched by its labels, and has none for {dim}={show(ours[places.argmin()])}. "
                    "Align it with y first."
                )
            given = given.isel({dim: places})
    return decoded(given).variable.transpose(*dims, missing_dims="ignore")


def number_field(name: str, given: object, y: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable | None:
    """Return `hurst` or `origin` as a variable, unless it is one plain number."""
    if not isinstance(given, xr.DataArray):
        given = by_series(name, given, y.indexes.get(dims[0]) if len(dims) == 1 else None)
        if not np.ndim(given):  # type: ignore[arg-type]
            return None
        given = _by_position(name, given, y, dims)
    return lined_up(name, given, y, dims)


def error_field(given: object, y: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable | None:
    """Return `errors` as a variable, unless it is one number or one plain series. An array has y's axes."""
    if isinstance(given, pd.DataFrame) and len(dims) == 2:
        given = xr.DataArray(given, dims=dims[::-1])
    if not isinstance(given, xr.DataArray):
        if np.ndim(given) < 2:  # type: ignore[arg-type]
            return None
        given = _by_position("errors", given, y, y.dims)
    return lined_up("errors", given, y, dims)


def time_field(given: object, y: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable | None:
    """Return `times` as a variable, unless it is one plain series. It may name a coordinate."""
    if isinstance(given, str):
        if given not in y.coords:
            raise InputError(f"times is {given!r}, but the coordinates are {quoted(y.coords) or 'none'}.")
        given = y[given]
    if not isinstance(given, xr.DataArray):
        if len(dims) > 1 and has_entry_for_each(given, 1):
            return _for_each_cell("times", given, y, dims)
        return None
    if dims[-1] not in given.dims:
        raise InputError(f"times must run along {dims[-1]}, but its dimensions are {quoted(given.dims)}.")
    return lined_up("times", given, y, dims)


def covariate_field(
    given: object, y: xr.DataArray, dims: Sequence[Hashable]
) -> tuple[xr.Variable | None, tuple[str, ...]]:
    """Return `exog` as a variable with its columns' names, unless it is one plain table for all cells."""
    if isinstance(given, xr.Dataset):
        if not given.data_vars:
            raise InputError("exog is a Dataset with no variables. Pass a coordinate as a DataArray.")
        given = given.map(decoded, keep_attrs=False).to_dataarray(COVARIATE)
    if not isinstance(given, xr.DataArray):
        if not has_entry_for_each(given, 2):
            return None, ()
        matrices, names = covariate_matrices(given)
        return _for_each_cell("exog", matrices, y, [*dims, COVARIATE]), names
    if dims[-1] not in given.dims:
        raise InputError(f"exog must run along {dims[-1]}, but its dimensions are {quoted(given.dims)}.")
    if own := [dim for dim in given.dims if dim not in dims]:
        labels = given.indexes.get(own[0], [f"x{j + 1}" for j in range(given.sizes[own[0]])])
        given = given if own[0] == COVARIATE else given.rename({own[0]: COVARIATE})
    else:
        labels = ["x1" if given.name is None else given.name]
        given = given.expand_dims(COVARIATE)
    return lined_up("exog", given, y, [*dims, COVARIATE]), tuple(map(show, labels))


def _by_position(name: str, given: object, y: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Name the axes of a plain array, which broadcasts against y's `dims`."""
    array = unmasked(numeric(given, name))
    shape = tuple(y.sizes[dim] for dim in dims)
    pairs = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(own not in (1, size) for own, size in pairs):
        raise InputError(
            f"{name} has the shape {array.shape}, but {quoted(dims) or 'one series'} call for {shape}. "
            "Give one number, or a DataArray."
        )
    return xr.DataArray(array, dims=dims[len(dims) - array.ndim :]).squeeze()


def _for_each_cell(
    name: str, entries: Sequence[object], y: xr.DataArray, dims: Sequence[Hashable]
) -> xr.Variable:
    """Name the axes of a list that has an entry for each series."""
    arrays = [np.asarray(entry) for entry in entries]
    cells = [y.sizes[dim] for dim in dims[: len(dims) - arrays[0].ndim]]
    if len(arrays) != np.prod(cells):
        raise InputError(f"{name} has {len(arrays)} entries, but there are {np.prod(cells)} series.")
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"The entries of {name} differ in length, and the series do not.")
    stacked = np.stack(arrays)
    return xr.Variable(dims, stacked.reshape(*cells, *stacked.shape[1:]))
