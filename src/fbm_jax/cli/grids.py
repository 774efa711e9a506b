"""The command that fits a grid."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

import fbm_jax as fbm
from fbm_jax.cli.options import (
    CommonModel,
    LevelOption,
    MethodOption,
    Model,
    RobustOption,
    file_option,
    model_option,
    output_option,
)
from fbm_jax.cli.outputs import check_writable, save_figure, write_whole
from fbm_jax.cli.wording import keep_cell_names
from fbm_jax.errors import InputError, require
from fbm_jax.report.layout import printable
from fbm_jax.series.options import ModelOptions

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = (".nc", ".nc4", ".zarr")


@dataclass
class GridSource:
    """The file, and the roles of its variables and dimensions."""

    file: Annotated[Path, typer.Argument(metavar="FILE", help="A NetCDF file or a Zarr store.")]
    variable: Annotated[
        str | None, file_option(help="The variable to fit, if there are several. In a group: GROUP/NAME.")
    ] = None
    dim: Annotated[str | None, file_option(help="The dimension that is time, if that is unclear.")] = None
    missing: Annotated[
        list[float] | None,
        file_option(help="A number that stands for a gap, besides the file's own. Repeatable."),
    ] = None
    times: Annotated[
        str | None, model_option(help="The coordinate of times. Without it, steps are equal.")
    ] = None
    exog: Annotated[list[str] | None, model_option(help="A variable that is a covariate. Repeatable.")] = None
    pool: Annotated[
        list[str] | None,
        model_option(metavar="DIM", help="Share H, sigma and the noise along this. Repeatable."),
    ] = None


def grid(
    source: GridSource,
    model: Model,
    common: CommonModel,
    output: Annotated[Path, output_option("--output", "-o", help="Write the results here: .nc or .zarr.")],
    plot: Annotated[Path | None, output_option(help="Save maps: .png, .pdf or .svg.")] = None,
    level: LevelOption = 0.95,
    intervals: Annotated[
        bool, output_option(help="Compute the intervals, which take most of the time.")
    ] = True,
    fdr: Annotated[float, output_option(help="The false discovery rate of the significant trends.")] = 0.05,
    method: MethodOption = None,
    robust: RobustOption = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster, whose workers see FILE.")
    ] = None,
) -> None:
    """Fit every cell of a grid in NetCDF or Zarr, which may be larger than memory.

    Example: fbm-jax grid sst.nc --variable sst --kind increments --trend -o result.nc --plot maps.png
    """
    from fbm_jax.cli.computing import computed, on_scheduler
    from fbm_jax.io import saving
    from fbm_jax.io.stores import open_store

    path = source.file.expanduser().absolute()  # a worker has its own working folder
    _check_targets(path, output, plot)
    with on_scheduler(scheduler), open_store(path) as store:
        name = store.find(source.variable) if source.variable else store.main_variable()
        y = store.variable(name)
        keep_cell_names(y.dims)
        lazy = fbm.fit_dataset(
            y,
            hurst=common.hurst,
            method=method,
            level=level if intervals else None,
            robust=robust,
            fdr=fdr,
            **_options(lambda given: store.variable(store.find(given, name)), source, model, common),
        )
        if plot and not 1 <= len(lazy.squeeze().dims) <= 2:
            raise InputError(
                f"--plot maps one or two dimensions, and {y.name} has {y.ndim - 1} besides time."
            )
        saving.check_savable(lazy, output)
        result = computed(lazy)
    if not (result["n"] > 0).any():
        raise InputError("No cell could be fitted.")
    write_whole(output, lambda draft: saving.save(result, draft))
    typer.echo(_summary(result, str(y.name)))
    save_figure(plot, lambda: fbm.plots.maps(result))


def _options(
    variable: "Callable[[str], xr.DataArray]", source: GridSource, model: Model, common: CommonModel
) -> ModelOptions:
    if len(common.errors or ()) > 1:
        raise InputError("--errors names the one variable that has the standard deviations.")
    return {
        **common.options(),
        **model.options(),
        "dim": source.dim,
        "missing": source.missing,
        "times": source.times,
        "pool": tuple(source.pool) if source.pool else None,
        "errors": variable(common.errors[0]) if common.errors else None,
        "exog": _stacked({name: variable(name) for name in source.exog}) if source.exog else None,
    }


def _stacked(covariates: "dict[str, xr.DataArray]") -> "xr.DataArray":
    """Return covariates as one array. A Dataset would take some of their names for those of coordinates."""
    import xarray as xr

    from fbm_jax.series.fields import COVARIATE

    numbered = {j: one.reset_coords(drop=True) for j, one in enumerate(covariates.values())}
    try:
        stacked = xr.Dataset(numbered).to_dataarray(COVARIATE)
    except ValueError as error:
        raise InputError(f"The variables that --exog names must lie on one grid: {error}") from None
    return stacked.assign_coords({COVARIATE: list(covariates)})


def _check_targets(source: Path, output: Path, plot: Path | None) -> None:
    from fbm_jax.io.stores import is_zarr

    if output.suffix.lower() not in _ENDINGS:
        raise InputError(f"--output needs a name that ends in .nc or .zarr, not {output.name!r}.")
    if as_zarr := output.suffix.lower() == ".zarr":
        require("zarr", "dask", "Writing Zarr")
    real_source = Path(os.path.realpath(source))
    for target in (Path(os.path.realpath(one)) for one in (output, plot) if one):
        if target.is_relative_to(real_source) or real_source.is_relative_to(target):
            raise InputError(
                f"Writing {target.name} would change the input, which is never done. Choose another name."
            )
    replaces_store = as_zarr and is_zarr(output)
    check_writable(None if replaces_store else output, plot, str(source))


def _summary(result: "xr.Dataset", name: str) -> str:
    statuses, counts = np.unique(result["status"], return_counts=True)
    tally = ", ".join(f"{count:,} {status}" for status, count in zip(statuses, counts, strict=True))
    low, median, high = np.nanquantile(result["hurst"], [0.25, 0.5, 0.75])
    lines = [
        f"{printable(name)}: {counts.sum():,} {'cells' if counts.sum() > 1 else 'cell'} ({tally}).",
        f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}.",
    ]
    if "trend" in result:
        found = result["trend"].where(result["trend_significant"])
        lines.append(
            f"At a false discovery rate of {100 * result.attrs['fdr']:g}%, {int((found > 0).sum()):,} of "
            f"{int(result['trend'].count()):,} cells rise and {int((found < 0).sum()):,} fall."
        )
    return "\n".join(lines)
