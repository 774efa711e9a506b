"""The law of H over a batch."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from fbm_jax.plots.colours import DATA, GUIDE, MODEL, PALETTE
from fbm_jax.plots.panels import axes, finish, literal, thinned
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    from fbm_jax.results.population import Population

_HURST_GRID = np.linspace(0, 1, 4001)
_TAIL = 1e-3  # of the law, which is left out of view on each side
_MOST_MEMBERS = 400  # that are drawn


def _exponent(population: Population) -> tuple[str, int]:
    """Return what the axis shows, and its ratio to H."""
    return ("anomalous exponent α", 2) if population.description.tracks else ("Hurst exponent H", 1)


def population_law(population: Population, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw each group's distribution of H, or of α for tracks, and a band for the interval of its mean."""
    ax = axes(ax)
    label, factor = _exponent(population)
    below = np.atleast_2d(population.shares(_HURST_GRID)).cumsum(axis=1)
    first = np.sum(np.nanmax(below, axis=0) < _TAIL)
    last = np.sum(np.nanmin(below, axis=0) < 1 - _TAIL)
    edges = np.linspace(_HURST_GRID[first], _HURST_GRID[last + 1], 201)
    densities = np.atleast_2d(population.shares(edges)) / np.diff(factor * edges)
    means = factor * np.reshape([population.hurst, *population.conf_int("hurst", level)], (3, -1)).T
    names = ["mean"] if population.groups is None else [literal(show(one)) for one in population.groups]
    colours = [MODEL] if population.groups is None else cycle(PALETTE)
    for name, colour, density, (mean, lower, upper) in zip(names, colours, densities, means, strict=False):
        if np.isfinite(mean):
            ax.plot(factor * (edges[1:] + edges[:-1]) / 2, density, color=colour)
            entry = f"{name} {mean:.3f} ({lower:.3f} to {upper:.3f})"
            ax.axvspan(lower, upper, color=colour, alpha=0.2, lw=0, label=entry)
    ax.axvline(factor / 2, color=GUIDE, lw=0.8, ls=":", label="Brownian")
    title = f"Population, with its mean's {100 * level:g}% interval"
    ax.set(xlabel=label, ylabel="density", ylim=(0, None), title=title)
    return finish(ax)


def shrunken_estimates(population: Population, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw the members' shrunken estimates in rising order, with their intervals."""
    ax = axes(ax)
    label, factor = _exponent(population)
    members = population.to_frame(level).dropna(subset="hurst").sort_values("hurst")
    shown = thinned(len(members), _MOST_MEMBERS)
    ranks = np.arange(1, len(members) + 1)[shown]
    estimates, lower, upper = factor * members[["hurst", "hurst_lower", "hurst_upper"]].to_numpy()[shown].T
    ax.vlines(ranks, lower, upper, color=DATA, alpha=0.25, label=f"{100 * level:g}% interval")
    ax.plot(ranks, estimates, ".", ms=3, color=DATA, label="estimate")
    order = f"{population.description.members}, in rising order"
    ax.set(xlabel=order, ylabel=label, title="Shrunken estimates")
    return finish(ax)
