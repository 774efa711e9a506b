"""What the plots share: colours, axes and labels."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from fbm_jax.data import arguments
from fbm_jax.errors import InputError
from fbm_jax.report.layout import printable
from fbm_jax.report.subjects import FitSubject, SeriesSubject, Subject

DATA, MODEL, OTHER, GUIDE = "#0072B2", "#D55E00", "#009E73", "#666666"  # safe for colour-blind readers


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Return a name that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def pool_of(result: Subject, series: int) -> int:
    """Return the pool of a series that was fitted."""
    pools = result.description.pools
    if arguments.whole_number("series", series, 0, pools.size - 1) in result.refusals:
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
