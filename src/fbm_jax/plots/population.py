"""The law of H over a batch."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from fbm_jax.checks.phrases import interval_level
from fbm_jax.plots.colours import DATA, GUIDE, MODEL, PALETTE
from fbm_jax.plots.panels import axes, finish, thinned
from fbm_jax.plots.units import literal
from fbm_jax.report.digits import with_interval
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    from fbm_jax.results.population import Population

_HURST_GRID = np.linspace(0, 1, 4001)
_TAIL = 1e-3  # of the law, which is left out of view on each side
_MOST_OVER_DATA = 8  # the height of the axes, over that of the histogram
_MOST_MEMBERS = 400  # that are drawn


def _exponent(population: Population) -> tuple[str, int]:
    """Return what the axis shows, and its ratio to H."""
    return ("anomalous exponent α", 2) if population.description.tracks else ("Hurst exponent H", 1)


def group_styles(population: Population) -> list[tuple[str | None, str]]:
    """Return each group's name and colour. A population without groups is one that has no name."""
    if population.groups is None:
        return [(None, DATA)]
    return list(zip((literal(show(one)) for one in population.groups), cycle(PALETTE), strict=False))


def population_law(
    population: Population, ax: Axes | None = None, *, level: float = 0.95, data: bool = True
) -> Axes:
    """Draw each group's distribution of H, or of α for tracks, and below it the interval of its mean.

    With `data`, a histogram behind it shows what each member says alone. That is wider than the distribution,
    by the members' errors. A distribution that is far narrower is cut off at the top.
    """
    ax = axes(ax)
    label, factor = _exponent(population)
    below = np.atleast_2d(population.shares(_HURST_GRID)).cumsum(axis=1)
    first = np.sum(np.nanmax(below, axis=0) < _TAIL)
    last = np.sum(np.nanmin(below, axis=0) < 1 - _TAIL)
    edges = factor * np.linspace(_HURST_GRID[first], _HURST_GRID[last + 1], 201)
    densities = np.atleast_2d(population.shares(edges / factor)) / np.diff(edges)
    top = 1.05 * float(np.nanmax(densities))
    if data:
        highest = _histograms(population, ax, factor)
        top = float(np.clip(top, 1.05 * highest, _MOST_OVER_DATA * highest))
    means = factor * np.reshape([population.hurst, *population.conf_int("hurst", level)], (3, -1)).T
    styles = group_styles(population) if population.groups is not None else [("mean", MODEL)]
    gap = top * min(0.05, 0.25 / len(means))  # between the bars of the means
    for row, ((name, colour), density, mean) in enumerate(
        zip(styles, densities, means, strict=True), start=1
    ):
        if np.isfinite(mean[0]):
            entry = f"{name} {with_interval(*mean)}"
            ax.plot((edges[1:] + edges[:-1]) / 2, density, color=colour, label=entry)
            ax.plot(mean[1:], [-row * gap] * 2, color=colour, lw=2)
            ax.plot(mean[0], -row * gap, "o", ms=4, color=colour)
    ax.axvline(factor / 2, color=GUIDE, lw=0.8, ls=":", label="Brownian")
    if data:
        alone = f"{population.description.members} taken alone"
        ax.fill_between(
            [], [], color=DATA if population.groups is None else GUIDE, alpha=0.3, lw=0, label=alone
        )
    title = f"Population and its mean ({interval_level(level)})"
    ax.set(xlabel=label, ylabel="density", ylim=(-(len(means) + 1) * gap, top), title=title)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    return finish(ax)


def _histograms(population: Population, ax: Axes, factor: int) -> float:
    """Draw the density of each group's own estimates, and return the greatest."""
    peaks = population.unshrunken()
    count = np.max(population.count)
    width = 0.01 * np.clip(np.round(350 * np.nanstd(peaks) / count ** (1 / 3)), 1, 10)  # Scott's rule
    edges = np.arange(np.nanmin(peaks) // 0.01 * 0.01, np.nanmax(peaks) + width, width)
    highest = 0.0
    for group, (_, colour) in enumerate(group_styles(population)):
        own = peaks[(population.group_of == group) & np.isfinite(peaks)]
        if len(own):
            heights = np.histogram(own, edges, density=True)[0] / factor
            ax.stairs(heights, factor * edges.clip(0, 1), color=colour, fill=True, alpha=0.3, lw=0)
            highest = max(highest, heights.max())
    return highest


def shrunken_estimates(population: Population, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw the members' shrunken estimates with their intervals, in rising order within each group."""
    ax = axes(ax)
    label, factor = _exponent(population)
    hurst, _, lower, upper = factor * population.shrunken(level).T
    order = np.lexsort((hurst, population.group_of))
    order = order[np.isfinite(hurst[order])]
    ranks = np.arange(len(order))[thinned(len(order), _MOST_MEMBERS)]
    for group, (name, colour) in enumerate(group_styles(population)):
        own = ranks[population.group_of[order[ranks]] == group]
        ax.vlines(own + 1, lower[order[own]], upper[order[own]], color=colour, alpha=0.25)
        ax.plot(own + 1, hurst[order[own]], ".", ms=3, color=colour, label=name)
    title = f"Shrunken estimates ({interval_level(level)})"
    ax.set(xlabel=f"{population.description.members}, in rising order", ylabel=label, title=title)
    return finish(ax)
