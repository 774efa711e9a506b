"""Making, labelling and finishing a plot's panels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from fbm_jax.errors import InputError
from fbm_jax.report.layout import printable
from fbm_jax.series import arguments

if TYPE_CHECKING:
    from fbm_jax.results.base import BatchResult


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


def finish(ax: Axes, columns: int = 2) -> Axes:
    """Put the legend below the axes, where it covers nothing, and thin out ticks whose labels are long."""
    if columns:
        inches = ax.figure.dpi_scale_trans
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + ScaledTranslation(0, -0.52, inches),  # past the axis' label
            frameon=False,
            fontsize="small",
            ncols=columns,
            columnspacing=1,
        )
    if ax.get_xscale() == "log":
        low, high = ax.get_xlim()
        if high < 100 * low:  # Matplotlib would label the minor ticks, in powers of ten
            ax.xaxis.set_minor_formatter(NullFormatter())
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)) if high > 4 * low else MaxNLocator(3))
            ax.xaxis.set_major_formatter("{x:g}")
    elif isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        locator = AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", nbins=max(5, int(1.3 * ax.bbox.width / ax.figure.dpi)))
        ax.ticklabel_format(axis="x", scilimits=(-2, 5), useMathText=True)
    return ax


def literal(text: object) -> str:
    """Return a name that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def with_unit(quantity: object, unit: str | None) -> str:
    """Return the label of an axis, with its unit if that is known."""
    return literal(f"{quantity} ({unit})" if unit else quantity)


def pool_of(result: BatchResult, series: int) -> int:
    """Return the number of a series' pool, and refuse a series that was not fitted."""
    pools = result.description.pools
    if not np.ravel(result.fitted)[arguments.whole_number("series", series, 0, pools.size - 1)]:
        raise InputError(f"There is nothing to plot. {result.refusals[series]}")
    return int(np.argwhere(pools == series)[0, 0])


def time_unit(result: BatchResult) -> str:
    """Return what to call the unit of time."""
    return result.description.time_unit or ("steps" if result.description.dt == 1 else "time units")


def plottable(labels: object) -> np.ndarray | None:
    """Return labels as numbers or dates that an axis can show, or None."""
    if hasattr(labels, "to_timestamp"):
        labels = labels.to_timestamp()
    if hasattr(labels, "tz_localize"):
        labels = labels.tz_localize(None)
    values = np.asarray(labels)
    return values if values.dtype.kind in "iufM" else None
