"""Maps of the results on a grid."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fbm_jax.errors import InputError
from fbm_jax.plots.colours import DATA
from fbm_jax.plots.panels import add_legend, axes, plottable, room, thinned, wrap_texts
from fbm_jax.plots.units import literal

if TYPE_CHECKING:
    import xarray as xr

_EAST = ("lon", "longitude", "x", "rlon", "easting")
_NO_DATA = "#BBBBBB"
_POINTS_A_MARK = 6.0  # so that marks leave the colours between them to be seen
_POINTS_A_NAME = 22
_SCALE_OPTIONS = {"vmin", "vmax", "center", "robust", "norm"}
_NO_MEMORY = {"hurst": 0.5, "d": 0.0}
_LEAST_REACH = 0.05  # of H's colours from ½, so that chance does not fill the scale


class _Marks(NamedTuple):
    """Some cells to mark, and how. Marks that are `rare` must show, however small their cells are."""

    cells: "xr.DataArray"
    label: str
    marker: str
    size: float
    rare: bool = False


def maps(
    dataset: "xr.Dataset",
    names: Sequence[str] | None = None,
    *,
    figsize: tuple[float, float] | None = None,
    projection: object = None,
    subplot_kws: Mapping[str, object] | None = None,
    marks: bool = True,
    **options: object,
) -> Figure:
    """Return some maps, from what `fit_dataset` or `to_xarray` gave.

    Args:
        dataset: The results.
        names: The variables to draw. By default H and σ, and the trend or the mean.
        figsize: The figure's width and height in inches. A wide one gets a row of maps, and others a column.
        projection: One of Cartopy's, for every map.
        subplot_kws: Further options of the axes, as in xarray.
        marks: As for `field_map`.
        **options: As for `field_map`, for every map.
    """
    if names is None:
        third = next((name for name in ("trend", "mean") if name in dataset), "mu")
        names = [name for name in ("hurst", "sigma", third) if name in dataset]
    if not (names := [names] if isinstance(names, str) else list(names)):
        raise InputError("maps needs the Dataset of a fit, which has hurst or sigma.")
    shown = _loaded(dataset, names)
    size = figsize or (4.6 * len(names), 3.6)
    is_stacked = size[0] < 1.5 * size[1]
    axes_options = {"projection": projection, **(subplot_kws or {})}
    figure, grid = plt.subplots(
        *((len(names), 1) if is_stacked else (1, len(names))),
        figsize=size,
        layout="compressed" if axes_options["projection"] else "constrained",
        squeeze=False,
        subplot_kw=axes_options,
    )
    for name, ax in zip(names, grid.flat, strict=True):
        field_map(shown, name, ax, marks=marks, **options)
    return figure


def field_map(
    dataset: "xr.Dataset",
    name: str = "hurst",
    ax: Axes | None = None,
    *,
    marks: bool = True,
    **options: object,
) -> Axes:
    """Draw one variable of a grid's results. Along one dimension it is drawn as points.

    The colours of H are centred on ½, and those of a trend on 0. Cells that were not fitted are grey.

    Args:
        dataset: What `fit_dataset` or `to_xarray` gave.
        name: The variable.
        ax: The axes. On Cartopy's, the cells go where their longitudes and latitudes say.
        marks: Whether to mark the significant trends, and on H the cells that the checks reject or whose
            fit ended on a boundary. Where cells are smaller than marks, only some of them get one.
        **options: Those of xarray's `plot.pcolormesh`, such as `cmap`, `vmin`, `levels`, `transform`,
            `cbar_kwargs`, or `x` and `y` for the coordinates.
    """
    shown = _loaded(dataset, [name])
    if options and len(shown.dims) == 1:
        raise InputError(
            f"{next(iter(options))} is an option of a map, but one dimension is drawn as points."
        )
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    field = shown[name].broadcast_like(shown)
    title = str(shown[name].attrs.get("long_name", name))
    unit = shown[name].attrs.get("units", "1")
    unit = "" if unit == "1" else literal(unit).replace("^H", "$^H$")
    marked = _marks(shown, name) if marks else []
    # As coordinates, the marks follow their cells when those are put in order.
    field = field.assign_coords({one.label: one.cells.variable for one in marked})
    if field.ndim == 2:
        _map(ax, field, unit, marked, options)
    else:
        _points(ax, field, unit, marked)
    ax.set_title(literal(title[0].upper() + title[1:]))
    wrap_texts(ax)
    add_legend(ax, lines_below=3.6 if ax.xaxis.get_visible() else 0.3)
    return ax


def _loaded(dataset: "xr.Dataset", names: list[str]) -> "xr.Dataset":
    """Return some variables and those that mark them, computed together."""
    if lacking := [name for name in names if name not in dataset]:
        raise InputError(f"The Dataset has no {lacking[0]}. It has {', '.join(map(str, dataset))}.")
    if texts := [name for name in names if dataset[name].dtype.kind not in "biuf"]:
        raise InputError(f"{texts[0]} holds no numbers, so it has no colours. A map of hurst marks it.")
    marking = [name for name in ("trend_significant", "misfit", "status") if name in dataset]
    shown = dataset[list(dict.fromkeys([*names, *marking]))].squeeze()
    if len(shown.dims) > 2:  # what a pool shares may lack a dimension that the marks have
        shown = dataset[names].squeeze()
    if not 1 <= len(shown.dims) <= 2:
        raise InputError(
            f"A map needs one or two dimensions, and there are {len(shown.dims)}. Select a part with isel."
        )
    return shown.compute()


def _marks(shown: "xr.Dataset", name: str) -> list[_Marks]:
    """Return the marks of a variable's map. A cell that was masked with `where` is NaN, and gets none."""
    found = []
    if name == "trend" and "trend_significant" in shown:
        rate = f" at an FDR of {100 * shown.attrs['fdr']:g}%" if "fdr" in shown.attrs else ""
        found.append(_Marks(shown["trend_significant"] == 1, f"significant{rate}", "o", 2.8))
    if name in ("hurst", "d") and "misfit" in shown:
        is_rejected = shown["misfit"].notnull() & (shown["misfit"] != "") & (shown["misfit"] != "unchecked")
        found.append(_Marks(is_rejected, "model rejected", "s", 3.0))
    if name in ("hurst", "d") and "status" in shown and (shown["status"] == "boundary").any():
        found.append(_Marks(shown["status"] == "boundary", "on a boundary", "^", 4.5, rare=True))
    return found


def _draw_marks(ax: Axes, x: np.ndarray, y: np.ndarray, marks: _Marks, **where: object) -> None:
    """Draw marks that are white with a black edge, so that they show on any colour."""
    label = f"{marks.label} ({int(marks.cells.sum()):,})"
    style = {"marker": marks.marker, "ms": marks.size, "mfc": "white", "mec": "black", "mew": 0.5, "ls": ""}
    ax.plot(x, y, label=label, scalex=False, scaley=False, **style, **where)  # type: ignore[arg-type]


def _map(ax: Axes, field: "xr.DataArray", unit: str, marked: list[_Marks], given: dict[str, object]) -> None:
    down, across = sorted(field.dims, key=lambda dim: str(dim).casefold() in _EAST)
    if given.get("x") == down or given.get("y") == across:
        down, across = across, down
    options = {"x": across, "y": down, "rasterized": True, "add_labels": False} | _colours(field, given)
    options |= _on_the_globe(ax, field, given) | given
    if options.get("add_colorbar", True):
        options["cbar_kwargs"] = {"label": unit, **given.get("cbar_kwargs", {})}  # type: ignore[dict-item]
    for axis, dim, points in zip((ax.xaxis, ax.yaxis), (options["x"], options["y"]), room(ax), strict=True):
        axis.set_label_text(literal(dim))
        if dim in field.dims:
            field = _in_order(axis, field, dim, points)
    field.plot.pcolormesh(ax=ax, **options)  # type: ignore[call-overload]
    ax.set_facecolor(_NO_DATA)
    if ax.name == "rectilinear" and isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):
        locator.set_params(nbins=int(np.clip(room(ax)[0] / 45, 3, 8)))
    x, y = (field[options[side]].broadcast_like(field).transpose(down, across).to_numpy() for side in "xy")
    where = {"transform": options["transform"]} if "transform" in options else {}
    for marks in marked:
        cells = field[marks.label].transpose(down, across).to_numpy()
        chosen = _sparse(cells, np.array(room(ax)[::-1]) / _POINTS_A_MARK, marks.rare)
        _draw_marks(ax, x[chosen], y[chosen], marks, **where)


def _colours(field: "xr.DataArray", given: dict[str, object]) -> dict[str, object]:
    """Return the colour map and its range, which yields to any that the user gives."""
    values = field.to_numpy().astype(float)
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(finite, [0.01, 0.99])
    name, colours = str(field.name), "viridis"
    if (centre := _NO_MEMORY.get(name.removesuffix("_lower").removesuffix("_upper"))) is not None:
        reach = np.clip(abs(finite - centre).max(), _LEAST_REACH, 0.5)
        colours, low, high = "PuOr_r", centre - reach, centre + reach
    elif name == "trend" or low < 0 < high:
        colours, low, high = "RdBu_r", -max(-low, high), max(-low, high)
    options: dict[str, object] = {} if "colors" in given else {"cmap": colours}
    has_own_range = not _SCALE_OPTIONS.isdisjoint(given) or isinstance(given.get("levels"), Iterable)
    return options if has_own_range else options | {"vmin": low, "vmax": high}


def _on_the_globe(ax: Axes, field: "xr.DataArray", given: dict[str, object]) -> dict[str, object]:
    """Return the coordinates and their transform, if the axes are Cartopy's and the user has given none."""
    crs = sys.modules.get("cartopy.crs")
    if crs is None or "transform" in given or not isinstance(getattr(ax, "projection", None), crs.CRS):
        return {}
    names = {str(name).casefold(): name for name in field.coords}
    east = given.get("x", names.get("lon", names.get("longitude")))
    north = given.get("y", names.get("lat", names.get("latitude")))
    if east is None or north is None:
        raise InputError("A projection needs coordinates called lon and lat. For any others, give transform.")
    return {"x": east, "y": north, "transform": crs.PlateCarree()}


def _sparse(cells: np.ndarray, most: np.ndarray, rare: bool) -> tuple[np.ndarray, ...]:
    """Return the places of at most about so many marked cells along each axis.

    A few are all kept. Otherwise each block of cells shows its first cell, or for `rare` marks its first
    marked one.
    """
    block = np.ceil(cells.shape / most.clip(1)).astype(int)
    places = np.argwhere(cells)
    if len(places) < most.prod() / 10:
        return tuple(places.T)
    if rare:
        return tuple(places[np.unique(places // block, axis=0, return_index=True)[1]].T)
    return tuple(places[(places % block == 0).all(axis=1)].T)


def _points(ax: Axes, field: "xr.DataArray", unit: str, marked: list[_Marks]) -> None:
    (dim,) = field.dims
    field = _in_order(ax.xaxis, field, dim, room(ax)[0])
    x, values = field[dim].to_numpy(), field.to_numpy()
    axes(ax).plot(x, values, "o", ms=6 if len(x) < 100 else 3, color=DATA, alpha=0.6, mew=0)
    for marks in marked:
        chosen = field[marks.label].to_numpy()
        _draw_marks(ax, x[chosen], values[chosen], marks)
    ax.set(xlabel=literal(dim), ylabel=unit)


def _in_order(axis: Axis, field: "xr.DataArray", dim: Hashable, points: float) -> "xr.DataArray":
    """Return a field with rising numbers along a dimension. Any names become the ticks of an axis.

    Longitudes that wrap round within the region go on past the wrap.
    """
    labels = field[dim].to_numpy()
    if (positions := plottable(labels)) is None:
        positions = np.arange(len(labels))
        some = thinned(len(labels), max(int(points / _POINTS_A_NAME), 2))
        names = [literal(label) for label in labels[some]]
        axis.set_ticks(positions[some], names, rotation=30 * (max(map(len, names)) > 3), ha="right")
    elif str(dim).casefold() in ("lon", "longitude") and np.diff(np.sort(positions)).max() > 180:
        positions = np.where(
            positions < np.mean([positions.min(), positions.max()]), positions + 360, positions
        )
    return field.drop_vars([dim], errors="ignore").assign_coords({dim: positions}).sortby(dim)
