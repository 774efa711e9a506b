"""From NetCDF's variables to the arguments of the library's functions."""

from collections.abc import Sequence

import xarray as xr

from fbm_jax.cli.options import CommonModel, Model
from fbm_jax.errors import InputError
from fbm_jax.io.grid_files import GridFiles
from fbm_jax.series.fields import COVARIATE
from fbm_jax.series.options import ModelOptions


def grid_options(
    files: GridFiles, model: Model, common: CommonModel, exog: Sequence[str] | None
) -> ModelOptions:
    """Return the model's keywords, with the variables that --errors and --exog name."""
    if len(common.errors or ()) > 1:
        raise InputError("--errors names the one variable that has the standard deviations.")
    return {
        **common.options(),
        **model.options(),
        "errors": files.beside(common.errors[0]) if common.errors else None,
        "exog": _stacked({name: files.beside(name) for name in exog}) if exog else None,
    }


def _stacked(covariates: dict[str, xr.DataArray]) -> xr.DataArray:
    """Return covariates as one array. A Dataset would take some of their names for those of coordinates."""
    numbered = {j: one.reset_coords(drop=True) for j, one in enumerate(covariates.values())}
    try:
        stacked = xr.Dataset(numbered).to_dataarray(COVARIATE)
    except ValueError as error:
        raise InputError(f"The variables that --exog names must lie on one grid: {error}") from None
    return stacked.assign_coords({COVARIATE: list(covariates)})
