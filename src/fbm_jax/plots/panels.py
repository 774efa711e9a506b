"""Making and finishing a plot's panels, so that they hold at any width."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from fbm_jax.errors import InputError
from fbm_jax.plots.units import literal
from fbm_jax.report.digits import as_mathematics
from fbm_jax.series import arguments

if TYPE_CHECKING:
    import cftime

    from fbm_jax.results.base import BatchResult

_POINTS_AN_INCH = 72
_MARGIN = 6  # lines of text beside a panel or below it, for its ticks and its label
_LETTER = 0.55  # a letter's mean width, over the font's size


def row_of_panels(count: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    """Return a figure of a size in inches, and its axes from left to right."""
    figure, grid = plt.subplots(1, count, figsize=(width, height), layout="constrained", squeeze=False)
    return figure, grid[0]


def thinned(count: int, most: int) -> slice:
    """Return the slice that keeps at most so many of `count` items, at equal steps."""
    return slice(None, None, math.ceil(count / most))


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Axes, *, legend: bool = True) -> Axes:
    """Fit a panel's ticks, texts and legend to its size."""
    _thin_ticks(ax)
    if ax.get_yscale() == "log":
        _plain_log_ticks(ax.yaxis, *ax.get_ylim())
    wrap_texts(ax)
    if legend:
        add_legend(ax)
    return ax


def room(ax: Axes) -> tuple[float, float]:
    """Return about the width and the height that a panel will have once it is laid out, in points."""
    points_a_dot = _POINTS_AN_INCH / ax.figure.dpi
    size = np.array(ax.bbox.size) * points_a_dot
    spec = ax.get_subplotspec()
    if spec and spec is spec.get_topmost_subplotspec() and ax.figure.figure.get_layout_engine():
        grid = spec.get_gridspec()
        widths, heights = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
        shares = np.array(
            [widths[spec.colspan].sum() / widths.sum(), heights[spec.rowspan].sum() / heights.sum()]
        )
        size = shares * ax.figure.bbox.size * points_a_dot - _MARGIN * _font_size(ax)
    width, height = size.clip(_font_size(ax)).tolist()
    return width, height


def _font_size(ax: Axes) -> float:
    return float(ax.xaxis.label.get_fontsize())


def wrapped(text: Text, points: float) -> None:
    """Break a text's lines, so that none is longer than so many points."""
    letters = max(int(points / (_LETTER * float(text.get_fontsize()))), 12)
    text.set_text(textwrap.fill(text.get_text(), letters, break_on_hyphens=False, break_long_words=False))


def wrap_texts(ax: Axes) -> None:
    """Break a panel's title and labels into lines that fit it."""
    width, height = room(ax)
    ax.title.set_fontsize(_font_size(ax))
    for text, points in (ax.title, width), (ax.xaxis.label, width), (ax.yaxis.label, 0.9 * height):
        wrapped(text, points)


def add_legend(ax: Axes, lines_below: float = 3.6) -> None:
    """Put the legend below the axes, where it covers nothing, in as many columns as fit.

    It starts so many lines of text below them. Only a layout engine makes room there, so in a figure that has
    none the legend goes inside the axes.
    """
    if not (count := len(ax.get_legend_handles_labels()[1])):
        return
    if ax.figure.figure.get_layout_engine() is None:
        ax.legend(fontsize="small", framealpha=0.7, edgecolor="none")
        return
    inches = (lines_below + 1.2 * ax.get_xlabel().count("\n")) * _font_size(ax) / _POINTS_AN_INCH
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    width = room(ax)[0]
    for columns in range(min(count, 6), 0, -1):
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            frameon=False,
            fontsize="small",
            ncols=columns,
            columnspacing=1,
            handlelength=1.4,
            handletextpad=0.5,
            borderpad=0,
        )
        if legend.get_window_extent().width * _POINTS_AN_INCH / ax.figure.dpi <= width:
            return
    for text in legend.get_texts():
        wrapped(text, 0.9 * width)


def _thin_ticks(ax: Axes) -> None:
    """Leave each label along the x axis about five letters of room, and more for a date."""
    fitting = room(ax)[0] / _font_size(ax)
    if ax.get_xscale() == "log":
        _plain_log_ticks(ax.xaxis, *ax.get_xlim())
    elif isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        most = int(np.clip(fitting / 3.6, 5, 9))
        locator = AutoDateLocator(minticks=2, maxticks=most)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", nbins=int(np.clip(fitting / 4.5, 3, 10)), steps=[1, 2, 5, 10])
        ax.ticklabel_format(axis="x", scilimits=(-2, 5), useMathText=True)


def _plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Give a short log axis a few plain numbers. Matplotlib would label its minor ticks, in powers of ten."""
    if high < 100 * low:
        axis.set_minor_formatter(NullFormatter())
        axis.set_major_locator(LogLocator(subs=(1, 3)) if high > 12 * low else LogLocator(subs=(1, 2, 5)))
        if high < 5 * low:
            axis.set_major_locator(MaxNLocator(3))
        axis.set_major_formatter(lambda value, _: _plain_number(value))


def _plain_number(value: float) -> str:
    return (
        f"{value:g}"
        if 1e-3 <= value < 1e5
        else as_mathematics(np.format_float_scientific(value, 2, trim="-"))
    )


def pool_of(result: BatchResult, series: int) -> int:
    """Return the number of a series' pool, and refuse a series that was not fitted."""
    pools = result.description.pools
    if not np.ravel(result.fitted)[arguments.whole_number("series", series, 0, pools.size - 1)]:
        raise InputError(f"There is nothing to plot. {result.refusals[series]}")
    return int(np.argwhere(pools == series)[0, 0])


def plottable(labels: object) -> np.ndarray | None:
    """Return labels as numbers or dates that an axis can show, or None. Model calendars give years."""
    if hasattr(labels, "to_timestamp"):
        labels = labels.to_timestamp()
    if hasattr(labels, "tz_localize"):
        labels = labels.tz_localize(None)
    values = np.asarray(labels)
    if values.size and hasattr(values.flat[0], "calendar"):
        return np.array([date.year + _share_of_year(date) for date in values])
    return values if values.dtype.kind in "iufM" else None


def _share_of_year(date: cftime.datetime) -> float:
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return (date - start) / (start.replace(year=date.year + 1) - start)


def time_label(labels: object, default: str) -> str:
    """Return what to call an axis of `plottable` labels: their own name, or else what they are."""
    if hasattr(labels, "calendar"):
        return "year"
    positions = plottable(labels)
    is_dated = positions is not None and positions.dtype.kind == "M"
    return literal(getattr(labels, "name", None) or ("date" if is_dated else default))
