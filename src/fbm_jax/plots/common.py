"""What the plots share: colours, axes and labels."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from fbm_jax.api.base import BatchResult
from fbm_jax.api.report import printable
from fbm_jax.data import arguments
from fbm_jax.errors import InputError

DATA, MODEL, OTHER, GUIDE = "#0072B2", "#D55E00", "#009E73", "#666666"  # safe for colour-blind readers


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """Return a name that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def pool_of(result: BatchResult, series: int) -> int:
    """Return the pool of a series that was fitted."""
    study = result._study
    if arguments.whole_number("series", series, 0, study.model.panel.count - 1) in study.refusals:
        raise InputError(f"There is nothing to plot. {study.refusals[series].message}")
    return int(np.argwhere(study.model.pools == series)[0, 0])


def time_unit(result: BatchResult) -> str:
    """Return what to call the unit of time."""
    design = result._study.model.design
    return design.time_unit or (
        "steps" if design.positions is None and design.steps[0] == 1 else "time units"
    )


def plottable(labels: Any) -> np.ndarray | None:
    """Return labels as numbers or dates that an axis can show, or None."""
    labels = labels.to_timestamp() if hasattr(labels, "to_timestamp") else labels
    labels = labels.tz_localize(None) if getattr(labels, "tz", None) else labels
    return None if labels is None or np.asarray(labels).dtype.kind not in "iufM" else np.asarray(labels)
