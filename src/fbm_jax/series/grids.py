"""A DataArray and its arguments, checked without reading their values, and then read as a panel."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fbm_jax.errors import InputError, warn
from fbm_jax.series import fields
from fbm_jax.series.arguments import pool_axes
from fbm_jax.series.attributes import text_of
from fbm_jax.series.clock.order import runs_backwards
from fbm_jax.series.dimensions import Dimensions, quoted, time_dimension, time_index
from fbm_jax.series.options import ModelOptions
from fbm_jax.series.panel import Labels, Panel, as_panel, numeric

_PLACEHOLDER = 0.5  # suits every argument, and stands in where a cell has no values


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A series in every cell.

    Attributes:
        arrays: Under "y" the values, with time last and in the order given. Under its name each argument
            that has been lined up with them. Any may be a Dask array.
        hurst: H, if it is not among the arrays.
        options: The other arguments.
        covariates: The names of exog's columns, if it is among the arrays.
        dimensions: What the results take over from the DataArray.
        labels: The labels along each dimension but time.
        index: The labels of the times, oldest first.
        backwards: Whether the newest time comes first.
        title: The DataArray's name.
    """

    arrays: Mapping[str, xr.Variable]
    hurst: ArrayLike | None
    options: ModelOptions
    covariates: tuple[str, ...]
    dimensions: Dimensions
    labels: "tuple[Labels | None, ...]"
    index: pd.Index | None
    backwards: bool
    title: Hashable

    @property
    def pooled(self) -> list[Hashable]:
        """The dimensions along which cells share parameters."""
        return [self.dimensions.names[axis] for axis in cast(tuple[int, ...], self.options["pool"] or ())]

    def empty_cell(self) -> "Grid":
        """Return a grid of one cell that has this one's model and no values. Only times may be loaded."""
        first_cell = dict.fromkeys(self.dimensions.names, 0)
        arrays = {}
        for name, array in self.arrays.items():
            one = array.isel(first_cell, missing_dims="ignore")
            is_known = name == "times" or (one.shape == array.shape and array.chunks is None)
            arrays[name] = one if is_known else xr.Variable(one.dims, np.full(one.shape, _PLACEHOLDER))
        y = self.arrays["y"]
        arrays["y"] = xr.Variable(("", y.dims[-1]), np.full((1, y.shape[-1]), np.nan))
        dimensions = self.dimensions._replace(names=("",))
        options = self.options | {"pool": None}
        return replace(self, arrays=arrays, options=options, dimensions=dimensions, labels=(None,))

    def arguments(self) -> tuple[Panel, ArrayLike | None, ModelOptions]:
        """Load the arrays, and return them as `fit` takes plain ones."""
        values = self.arrays["y"].to_numpy()
        panel = replace(
            as_panel(values[..., ::-1] if self.backwards else values),
            labels=self.labels,
            title=self.title,
            index=self.index,
            backwards=range(math.prod(values.shape[:-1])) if self.backwards else (),
            dimensions=self.dimensions,
            gridded=True,
        )
        plain = {name: self._plain(name, panel) for name in self.arrays.keys() - {"y"}}
        hurst = cast(ArrayLike | None, plain.pop("hurst", self.hurst))
        return panel, hurst, self.options | cast(ModelOptions, plain)

    def _plain(self, name: str, panel: Panel) -> object:
        """Load one of the arguments, in the form that goes with a plain array of series."""
        array = self.arrays[name]
        sizes = self.arrays["y"].sizes
        cells, time = self.dimensions.names, self.dimensions.time
        if name in ("hurst", "origin"):
            shared = self.pooled if name == "hurst" else []
            values = array.set_dims({dim: sizes[dim] for dim in cells if dim not in shared}).to_numpy()
            empty = panel.empty.reshape(panel.shape).all(axis=tuple(map(cells.index, shared)))
            return np.where(empty & pd.isna(values), _PLACEHOLDER, values)
        varies = any(dim in cells for dim in array.dims)
        own = {dim: sizes[dim] for dim in (cells if varies else ())} | {time: sizes[time]}
        values = array.set_dims(own | dict(array.sizes)).to_numpy()
        if name == "errors":
            return values
        entries = list(values.reshape(-1, *values.shape[len(own) - 1 :]))
        if name == "exog":
            columns = pd.Index(self.covariates)
            entries = [pd.DataFrame(entry, columns=columns, copy=False) for entry in entries]
        return entries if varies else entries[0]


def as_grid(given: xr.DataArray | xr.Dataset, hurst: ArrayLike | None, options: ModelOptions) -> Grid:
    """Find a DataArray's time, and line up the other arguments with it."""
    y = fields.decoded(only_variable(given))
    if options.get("axis") is not None:
        raise InputError('axis is for plain arrays. Name the time of a DataArray, as in dim="time".')
    numeric(np.empty(0, y.dtype), "y")  # refuses a wrong type before any value is read
    if y.ndim == 0 or y.size == 0:
        raise InputError(f"y holds no series: its shape is {y.shape}.")
    time = time_dimension(y, options.get("dim"))
    index = None if time is None else time_index(y, time)
    if time is None:
        time = y.dims[-1]
        warn(f"No dimension has dates or is called time, so the last, {time}, was taken for it. Give dim.")
    backwards = index is not None and runs_backwards(index, is_time=True)
    if y.sizes[time] == 1:
        raise InputError(f"{time} has one entry, so each series would have one value. Name another dim.")

    cells = tuple(dim for dim in y.dims if dim != time)
    dims = (*cells, time)
    pool = _pool_axes(options.get("pool"), cells, tuple(y.sizes[dim] for dim in cells))
    unpooled = [dim for axis, dim in enumerate(cells) if axis not in pool]
    exog, covariates = fields.covariate_field(options.get("exog"), y, dims)
    found = {
        "y": y.variable.transpose(*dims),
        "hurst": fields.number_field("hurst", hurst, y, unpooled),
        "origin": fields.number_field("origin", options.get("origin"), y, cells),
        "errors": fields.error_field(options.get("errors"), y, dims),
        "times": fields.time_field(options.get("times"), y, dims),
        "exog": exog,
    }
    arrays = {name: array for name, array in found.items() if array is not None}
    rest = {name: value for name, value in options.items() if name not in (*arrays, "dim")}
    order = slice(None, None, -1 if backwards else 1)
    coords = y.coords.to_dataset().isel({time: order}, missing_dims="ignore")
    units = text_of(y.attrs.get("units"))
    time_units = text_of(arrays["times"].attrs.get("units")) if "times" in arrays else None
    mapping = text_of(y.attrs.get("grid_mapping", y.encoding.get("grid_mapping")))
    return Grid(
        arrays=arrays,
        hurst=None if "hurst" in arrays else hurst,
        options=cast(ModelOptions, rest | {"pool": pool or None}),
        covariates=covariates,
        dimensions=Dimensions(cells, time, coords, units, mapping if mapping in coords else None, time_units),
        labels=tuple(y.indexes.get(dim) for dim in cells),
        index=None if index is None else index[order],
        backwards=backwards,
        title=y.name,
    )


def only_variable(given: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return a DataArray as it is, and the one variable of a Dataset."""
    if isinstance(given, xr.DataArray):
        return given
    if len(given.data_vars) != 1:
        raise InputError(f"y is a Dataset with the variables {quoted(given.data_vars)}. Pass one of them.")
    return next(iter(given.data_vars.values()))


def _pool_axes(pool: object, cells: tuple[Hashable, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the axes that `pool` stands for. It may name them, as dimensions among the `cells`."""
    if pool is None:
        return ()
    given = tuple(pool) if isinstance(pool, tuple | list) else (pool,)
    for dim in given:
        if isinstance(dim, str) and dim not in cells:
            raise InputError(
                f"pool is {dim!r}, but the dimensions besides time are {quoted(cells) or 'none'}."
            )
    return pool_axes(tuple(cells.index(dim) if isinstance(dim, str) else dim for dim in given) or None, shape)
