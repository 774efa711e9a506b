"""Particle tracks, and their mean squared displacement."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fbm_jax.checks.phrases import interval_level
from fbm_jax.plots.colours import DATA, MODEL, PALETTE
from fbm_jax.plots.panels import axes, finish, thinned
from fbm_jax.plots.units import Units, literal, with_unit

if TYPE_CHECKING:
    from fbm_jax.results.tracks import TrackResult

_MOST_TRACKS = 1000


def trajectories(
    result: TrackResult, ax: Axes | None = None, *, unit: str | None = None, time_unit: str | None = None
) -> Axes:
    """Draw the tracks in their first two coordinates, or the only one against time."""
    ax = axes(ax)
    count, width = result.description.shape
    lines = []
    for track in range(count)[thinned(count, _MOST_TRACKS)]:
        positions = result.positions(track)
        line = positions[:, 1:3] if width > 1 else positions
        lines.append(line[np.isfinite(line).all(axis=1)])
    ax.add_collection(LineCollection(lines, colors=PALETTE, linewidths=0.6))
    ax.autoscale()
    units = Units.of(result.description, unit, time_unit)
    names = [with_unit(literal(name), units.value) for name in result.coordinates]
    across, up = names[:2] if width > 1 else (with_unit("time since the start", units.time), names[0])
    title = f"{count:,} tracks" if len(lines) == count else f"{len(lines):,} of {count:,} tracks"
    ax.set(xlabel=across, ylabel=up, title=title)
    if width > 1:
        ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, legend=False)


def ensemble_msd(
    result: TrackResult,
    ax: Axes | None = None,
    *,
    level: float = 0.95,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw the mean squared displacement of all tracks with its confidence band, against the model's.

    See `TrackResult.msd`.
    """
    ax = axes(ax)
    table = result.msd(level)
    units = Units.of(result.description, unit, time_unit)
    ax.loglog(table.index, table["observed"], "o", ms=4, color=DATA, label="data")
    if table["lower"].notna().any():
        band = f"{interval_level(level)} band"
        ax.fill_between(table.index, table["lower"], table["upper"], color=DATA, alpha=0.2, lw=0, label=band)
    ax.loglog(table.index, table["model"], color=MODEL, label="model")
    ax.set(xlabel=with_unit("lag", units.time), ylabel=with_unit("MSD", units.squared), title="Ensemble MSD")
    return finish(ax)
