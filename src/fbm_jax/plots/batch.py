"""H across the fits of a batch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from fbm_jax.checks.phrases import interval_level
from fbm_jax.errors import InputError
from fbm_jax.plots.colours import DATA, GUIDE, MODEL
from fbm_jax.plots.panels import axes, finish, plottable, time_label
from fbm_jax.plots.units import Units, literal

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult


def rolling_hurst(
    result: FitResult, ax: Axes | None = None, *, level: float = 0.95, robust: bool = False
) -> Axes:
    """Draw H of each window of `rolling` with its confidence band, a line for each series."""
    if not np.ndim(result.hurst):
        raise InputError("rolling_hurst needs the result of rolling, or of a batch.")
    ax = axes(ax)
    count, labels = result.shape[-1], result.description.labels
    x = plottable(labels[-1])
    x = np.arange(count) if x is None else x
    names = labels[0] if len(result.shape) == 2 else None
    curves = np.reshape([result.hurst, *result.conf_int("hurst", level, robust=robust)], (3, -1, count))
    for i, (hurst, lower, upper) in enumerate(zip(*curves, strict=True)):
        (line,) = ax.plot(x, hurst, lw=1.2, label=None if names is None else literal(names[i]))
        ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    ax.axhline(0.5, color=GUIDE, lw=0.8, ls=":", label="no memory")
    title = f"Rolling H with its {interval_level(level, robust)} band"
    ax.set(
        xlabel=f"{time_label(labels[-1], 'row')} at the window's end", ylabel="Hurst exponent H", title=title
    )
    return finish(ax)


def hurst_spread(result: FitResult, ax: Axes | None = None) -> Axes:
    """Draw a histogram of H over a batch."""
    ax = axes(ax)
    hurst = np.extract(np.isfinite(result.hurst), result.hurst)
    if not len(hurst):
        raise InputError("There is nothing to plot: no series could be fitted.")
    ax.hist(hurst, bins=int(np.clip(2 * np.sqrt(len(hurst)), 10, 60)), color=DATA)
    median = float(np.median(hurst))
    ax.axvline(median, color=MODEL, label=f"median {median:.3f}")
    ax.set(xlabel="Hurst exponent H", ylabel="number of fits", title=f"Spread of H over {len(hurst):,} fits")
    return finish(ax)


def each_fit(
    result: FitResult, ax: Axes | None = None, *, unit: str | None = None, time_unit: str | None = None
) -> Axes:
    """Draw σ against H, with a point for each fit of a batch."""
    ax = axes(ax)
    ax.semilogy(np.ravel(result.hurst), np.ravel(result.sigma), ".", color=DATA, alpha=0.6)
    units = Units.of(result.description, unit, time_unit)
    ax.set(xlabel="Hurst exponent H", ylabel=units.sigma_label, title="Each fit")
    return finish(ax, legend=False)
