"""What the plots share: colours, axes and labels."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from fbm_jax.errors import InputError
from fbm_jax.report.layout import printable
from fbm_jax.report.subjects import FitSubject, SeriesSubject, Subject
from fbm_jax.series import arguments

DATA, MODEL, OTHER, GUIDE = "#0072B2", "#D55E00", "#009E73", "#666666"  # safe for colour-blind readers
PALETTE = (DATA, MODEL, OTHER, "#CC79A7", "#E69F00", "#56B4E9", "#000000")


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


def pool_of(result: Subject, series: int) -> int:
    """Return the pool of a series that was fitted."""
    pools = result.description.pools
    if not np.ravel(result.fitted)[arguments.whole_number("series", series, 0, pools.size - 1)]:
        raise InputError(f"There is nothing to plot. {result.refusals[series]}")
    return int(np.argwhere(pools == series)[0, 0])


def series_of(result: FitSubject, series: int) -> SeriesSubject:
    """Return a series that was fitted."""
    pool_of(result, series)
    return result.series(series)


def time_unit(result: Subject) -> str:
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
