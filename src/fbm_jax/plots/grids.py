"""Maps of the results on a grid."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from fbm_jax.errors import InputError
from fbm_jax.plots.colours import DATA, MODEL
from fbm_jax.plots.panels import axes, literal, plottable, row_of_panels, thinned

if TYPE_CHECKING:
    import xarray as xr

_EAST = ("lon", "longitude", "x", "rlon", "easting")
_NO_DATA = "#BBBBBB"
_MOST_DOTS = 60  # along each axis
_MOST_NAMES = 12


def maps(dataset: "xr.Dataset") -> Figure:
    """Return maps of H and σ, and of the trend or the mean, from what `fit_dataset` or `to_xarray` gave.

    Crosses on H's map mark the cells that the checks reject, and dots the significant trends. Cells that were
    not fitted are grey. Along one dimension the estimates are drawn as points.
    """
    third = next((name for name in ("trend", "mean") if name in dataset), "mu")
    names = [name for name in ("hurst", "sigma", third) if name in dataset]
    if not names:
        raise InputError("maps needs the Dataset of a fit, which has hurst or sigma.")
    shown = dataset[[name for name in (*names, "trend_significant", "misfit") if name in dataset]].squeeze()
    if not 1 <= len(shown.dims) <= 2:
        raise InputError(
            f"maps needs one or two dimensions, and there are {len(shown.dims)}. Select a part with isel."
        )
    shown = shown.compute()
    figure, row = row_of_panels(len(names), width=4.6 * len(names), height=4)
    for name, ax in zip(names, row, strict=True):
        field = shown[name].broadcast_like(shown)
        marked, marker = shown.get(f"{name}_significant"), "."
        if name == names[0] and "misfit" in shown:
            marked, marker = ~shown["misfit"].isin(["", "unchecked"]), "x"
        (_map if field.ndim == 2 else _points)(ax, field, marked, marker)
        title = str(shown[name].attrs.get("long_name", name))
        title = title[0].upper() + title[1:]
        if marked is not None and marker == "x":
            title += f"; crossed where the\nchecks reject the model ({int(marked.sum()):,} of the cells)"
        elif marked is not None and "fdr" in dataset.attrs:
            percent = 100 * dataset.attrs["fdr"]
            title += f"; marked where significant\nat a false discovery rate of {percent:g}%"
        ax.set_title(title, fontsize="medium")
    return figure


def _map(ax: Axes, field: "xr.DataArray", marked: "xr.DataArray | None", marker: str) -> None:
    down, across = sorted(field.dims, key=lambda dim: str(dim).casefold() in _EAST)
    x, columns = _positions(ax.xaxis, field, across)
    y, rows = _positions(ax.yaxis, field, down)
    values = field.transpose(down, across).to_numpy()[np.ix_(rows, columns)]
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(finite, [0.01, 0.99])
    colours = "viridis"
    if field.name == "trend" or (field.name in ("mu", "mean") and low < 0 < high):
        colours = "RdBu_r"
        low, high = -max(-low, high), max(-low, high)
    mesh = ax.pcolormesh(x, y, values, cmap=colours, vmin=low, vmax=high, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_unit(field), location="bottom", extend="both")
    if marked is not None:
        some_x, some_y = thinned(len(x), _MOST_DOTS), thinned(len(y), _MOST_DOTS)
        i, j = marked.transpose(down, across).to_numpy()[np.ix_(rows[some_y], columns[some_x])].nonzero()
        ax.plot(
            x[some_x][j],
            y[some_y][i],
            marker,
            color="black",
            ms=1.5 if marker == "." else 3,
            mew=0.5 if marker == "x" else 1,
        )
    ax.set_facecolor(_NO_DATA)


def _points(ax: Axes, field: "xr.DataArray", marked: "xr.DataArray | None", marker: str) -> None:
    x, order = _positions(ax.xaxis, field, field.dims[0])
    values = field.to_numpy()[order]
    axes(ax).plot(x, values, ".", color=DATA)
    if marked is not None:
        chosen = marked.to_numpy()[order]
        ax.plot(x[chosen], values[chosen], "o" if marker == "." else marker, color=MODEL, fillstyle="none")
    ax.set_ylabel(_unit(field))


def _positions(axis: Axis, field: "xr.DataArray", dim: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """Label an axis. Return rising positions along its dimension, and the order that puts the cells there."""
    axis.set_label_text(literal(dim))
    labels = field[dim].to_numpy()
    if (positions := plottable(labels)) is None:
        positions = np.arange(len(labels))
        some = thinned(len(labels), _MOST_NAMES)
        axis.set_ticks(positions[some], list(map(literal, labels[some])), rotation=30, ha="right")
    order = np.argsort(positions, kind="stable")
    return positions[order], order


def _unit(field: "xr.DataArray") -> str:
    unit = field.attrs.get("units", "1")
    return "" if unit == "1" else literal(unit)
