"""`fit_dataset`: a fit in every cell of a grid, at once or lazily with Dask."""

import math
from collections.abc import Hashable
from typing import Unpack, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import fitted, warned
from fbm_jax.api.options import Devices, spelled_out
from fbm_jax.checks.bias import REML_CHOSEN
from fbm_jax.errors import InputError, warn
from fbm_jax.population.pooling import drifts_bias
from fbm_jax.results.dataset import as_dataset, with_discoveries
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.series import arguments
from fbm_jax.series.clock.notes import REVERSED
from fbm_jax.series.dimensions import default_names, quoted, time_dimension
from fbm_jax.series.grids import Grid, as_grid, only_variable
from fbm_jax.series.inputs import time_last
from fbm_jax.series.options import DEFAULTS, Method, ModelOptions
from fbm_jax.series.panel import numeric, unmasked


@spelled_out
def fit_dataset(  # type: ignore[misc]  # dim is an option too
    data: xr.DataArray | xr.Dataset | ArrayLike,
    dim: Hashable = None,
    *,
    hurst: ArrayLike | None = None,
    method: Method | None = None,
    level: float | None = 0.95,
    robust: bool = False,
    fdr: float = 0.05,
    checks: bool = True,
    devices: Devices = None,
    **options: Unpack[ModelOptions],
) -> xr.Dataset:
    """Fit the series in every cell of a grid. If it is a Dask array, so is each result.

    Args:
        data: A DataArray, a Dataset of one variable, or a NumPy or Dask array.
        dim: The dimension that is time, if it is neither called time nor the one dimension of dates.
        hurst: As for `fit`. This, `origin`, `errors`, `exog` and `times` may be DataArrays that vary by cell.
        method: As for `fit`. For pools the default goes by the grid's shape, as if no value were missing.
        level: The intervals' confidence level. None leaves them out, and saves most of the time.
        robust: Whether the intervals and the trend's test allow for heavy tails and changing variance.
        fdr: The share of false discoveries to expect among the trends that are called significant.
        checks: Whether to check the model in every cell. The variable `misfit` then has the code of its first
            finding, or an empty string. The checks run on the host.
        devices: As for `fit`. Each worker looks for its own.
        **options: As for `fit`.

    Returns:
        A Dataset of each cell's estimates and status, as from `FitResult.to_xarray`.

    Examples:
        >>> import fbm_jax as fbm, xarray as xr
        >>> grid = xr.DataArray(fbm.simulate(999, 0.7, size=(3, 4), seed=0), dims=("lat", "lon", "time"))
        >>> print(f"{fbm.fit_dataset(grid).hurst.mean():.2f}")
        0.70
    """
    level = None if level is None else arguments.real("level", level, 0, 1)
    robust = arguments.flag("robust", robust)
    checks = arguments.flag("checks", checks)
    fdr = arguments.real("fdr", fdr, 0, 1)
    array, model = _labelled(data, cast(ModelOptions, options | {"dim": dim}))
    if array.ndim and time_dimension(array, dim) is None:
        raise InputError(
            f"None of {quoted(array.dims)} is called time or has dates. Name the time with dim (--dim)."
        )
    grid = as_grid(array, hurst, model)
    given = {"hurst": hurst, **DEFAULTS, **options, "dim": dim}
    given |= {"level": level, "robust": robust, "fdr": fdr, "checks": checks}
    if grid.arrays["y"].chunks is None:
        setup = make_setup(*grid.arguments())
        result = warned(fitted(setup, _method(method, grid, setup), devices))
        result.options = given | {"method": result.method}
        return result.to_xarray(level, robust=robust, fdr=fdr, checks=checks)

    from fbm_jax.api.tasks import Wanted, lazy_columns

    # Fitting an empty cell checks the arguments now, and shows what the columns will be.
    setup = make_setup(*grid.empty_cell().arguments())
    blank = fitted(setup, _method(method, grid, setup), [])
    # What concerns the times is known already, unless it depends on the values as well.
    said = [REVERSED] if setup.panel.backwards else []
    said += [one for one in setup.design.timeline.findings if one.code not in ("copies", "repeats")]
    if said:
        warn(said)
    columns = lazy_columns(grid, blank, Wanted(level, robust, checks), devices, {one.code for one in said})
    attrs = blank.grid_attributes(level, robust)
    given |= {"method": blank.method}
    dataset = as_dataset(columns, grid.dimensions, grid.pooled, blank.description, attrs, given)
    return with_discoveries(dataset.chunk(dataset["status"].chunksizes), fdr)


def _labelled(data: object, options: ModelOptions) -> tuple[xr.DataArray, ModelOptions]:
    """Return the data as a DataArray, and the options without `axis`, which that has used up."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return only_variable(data), options
    if hasattr(data, "columns") or hasattr(data, "keys"):
        raise InputError("fit_dataset takes a DataArray or an array. For a table, use fit(y).to_xarray().")
    if options["dim"] not in (None, "time"):
        raise InputError("dim names a dimension of a DataArray, and data is none. For an array, give axis.")
    values = data if hasattr(data, "dask") else unmasked(numeric(data, "data"))
    if not (ndim := np.ndim(values)):  # type: ignore[arg-type]
        raise InputError("data is a single number. Pass an array of series.")
    axis = options.get("axis")
    dims = list(default_names(ndim - 1))
    dims.insert(time_last(-1 if axis is None else axis, ndim)[-1], "time")
    return xr.DataArray(values, dims=dims), options | {"axis": None}


def _method(given: Method | None, grid: Grid, setup: Setup) -> Method:
    """Return the likelihood to maximise. The default goes by the grid's shape, so that all chunks agree."""
    if given is not None:
        return given
    y = grid.arrays["y"]
    pool_size = math.prod(y.sizes[dim] for dim in grid.pooled)
    if not drifts_bias(setup, np.full((1, pool_size), y.shape[-1] - setup.design.values_spent)):
        return "ml"
    warn(REML_CHOSEN)
    return "reml"
