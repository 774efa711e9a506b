"""Particle tracks, and their mean squared displacement."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fbm_jax.plots.colours import DATA, MODEL, PALETTE
from fbm_jax.plots.panels import axes, finish, thinned, time_unit, with_unit

if TYPE_CHECKING:
    from fbm_jax.results.tracks import TrackResult

_MOST_TRACKS = 1000


def trajectories(result: TrackResult, ax: Axes | None = None) -> Axes:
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
    names = [with_unit(name, result.description.units.length) for name in result.coordinates]
    across, up = names[:2] if width > 1 else (with_unit("time since the start", time_unit(result)), names[0])
    title = f"{count:,} tracks" if len(lines) == count else f"{len(lines):,} of {count:,} tracks"
    ax.set(xlabel=across, ylabel=up, title=title)
    if width > 1:
        ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, columns=0)


def ensemble_msd(result: TrackResult, ax: Axes | None = None) -> Axes:
    """Draw the mean squared displacement of all tracks against the model's. See `TrackResult.msd`."""
    ax = axes(ax)
    table = result.msd()
    ax.loglog(table.index, table["observed"], "o", ms=4, color=DATA, label="data")
    ax.loglog(table.index, table["model"], color=MODEL, label="model")
    area = f"{result.description.units.length or 'position units'}²"
    ax.set(xlabel=with_unit("lag", time_unit(result)), ylabel=with_unit("MSD", area), title="Ensemble MSD")
    return finish(ax)
