"""A NetCDF file that holds one series, for the commands that otherwise take a table."""

from dataclasses import fields
from pathlib import Path

import xarray as xr

from fbm_jax.cli.grid_inputs import grid_options
from fbm_jax.cli.options import CommonModel, SeriesChoice, Source
from fbm_jax.errors import InputError
from fbm_jax.io.grid_files import open_grid_files
from fbm_jax.series.dimensions import time_dimension
from fbm_jax.series.fields import COVARIATE
from fbm_jax.series.options import ModelOptions


def one_series(
    source: Source, series: SeriesChoice, common: CommonModel
) -> tuple[xr.DataArray, ModelOptions]:
    """Read the one series in a NetCDF file, or in the part that is selected. --column names its variable."""
    for_tables = [one.name for one in fields(source)[1:] if getattr(source, one.name) != one.default]
    for_tables += [name for name in ("all_columns", "by", "pool") if getattr(series, name)]
    if refused := [name for name in for_tables if name != "missing"]:
        raise InputError(f"The option {refused[0].split('_')[0]} is for tables, and this is a NetCDF file.")
    if len(series.column or ()) > 1:
        raise InputError("Of a NetCDF file, one variable is fitted at a time. Give --column once.")
    try:
        missing = [float(code) for code in source.missing or ()]
    except ValueError:
        raise InputError("In a NetCDF file only numbers can stand for a gap.") from None
    variable = series.column[0] if series.column else None
    with open_grid_files([Path(source.file).expanduser()], variable, None, series.select or ()) as files:
        y = files.fitted().squeeze()
        if y.ndim > 1:
            time = time_dimension(y, None) or y.dims[-1]
            dim = next(dim for dim in y.dims if dim != time)
            raise InputError(
                f"{y.name} holds {y.size // y.sizes[time]:,} series. Fit them all with fbm-jax grid, or "
                f"pick one, as with --select '{dim}={y[dim][0].item()}'."
            )
        options = grid_options(files, series, common, series.exog)
        if isinstance(errors := options["errors"], xr.DataArray):
            options["errors"] = errors.squeeze().load()
        if isinstance(exog := options["exog"], xr.DataArray):
            options["exog"] = exog.squeeze(
                [dim for dim in exog.dims if dim not in (*y.dims, COVARIATE)]
            ).load()
        return y.load(), options | {"times": series.times, "missing": missing or None}
