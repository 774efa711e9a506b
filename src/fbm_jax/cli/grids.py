"""The command that fits a grid."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import fbm_jax as fbm
from fbm_jax.cli.options import (
    CommonModel,
    LevelOption,
    MethodOption,
    Model,
    RobustOption,
    SelectOption,
    file_option,
    model_option,
    output_option,
)
from fbm_jax.cli.outputs import check_writable, save_figure, write_whole
from fbm_jax.cli.wording import keep_cell_names
from fbm_jax.errors import InputError, require

_ENDINGS = (".nc", ".nc4", ".zarr")


@dataclass
class GridSource:
    """The file, and the roles of its variables and dimensions."""

    file: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="NetCDF files or Zarr stores, joined along time.")
    ]
    variable: Annotated[
        str | None, file_option(help="The variable to fit, if there are several. In a group: GROUP/NAME.")
    ] = None
    dim: Annotated[str | None, file_option(help="The dimension that is time, if that is unclear.")] = None
    select: SelectOption = None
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
    checks: Annotated[bool, output_option(help="Check the model in every cell.")] = True,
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
    from fbm_jax.cli.grid_inputs import grid_options
    from fbm_jax.cli.grid_summary import grid_summary
    from fbm_jax.io import saving
    from fbm_jax.io.grid_files import open_grid_files

    paths = [file.expanduser().absolute() for file in source.file]  # a worker has its own working folder
    for path in paths:
        _check_targets(path, output, plot)
    with (
        on_scheduler(scheduler),
        open_grid_files(paths, source.variable, source.dim, source.select or ()) as files,
    ):
        y = files.fitted()
        keep_cell_names(y.dims)
        options = grid_options(files, model, common, source.exog) | {
            "dim": source.dim,
            "missing": source.missing,
            "times": source.times,
            "pool": tuple(source.pool) if source.pool else None,
        }
        lazy = fbm.fit_dataset(
            y,
            hurst=common.hurst,
            method=method,
            level=level if intervals else None,
            robust=robust,
            fdr=fdr,
            checks=checks,
            **options,
        )
        if plot and not 1 <= len(lazy.squeeze().dims) <= 2:
            raise InputError(
                f"--plot maps one or two dimensions, and {y.name} has {y.ndim - 1} besides time. Pick a part "
                "with --select."
            )
        if source.select:
            lazy.attrs["select"] = "; ".join(source.select)
        saving.check_savable(lazy, output)
        result = computed(lazy)
        if not (result["n"] > 0).any():
            raise InputError("No cell could be fitted.")
        summary = grid_summary(result, y, common.hurst, options)
    # Only now: while a cluster is joined, xarray takes the cluster's locks to write.
    write_whole(output, lambda draft: saving.save(result, draft))
    typer.echo(summary)
    save_figure(plot, lambda: fbm.plots.maps(result))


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
