"""The law of H over a batch."""

import numpy as np
from matplotlib.axes import Axes

from fbm_jax.plots.common import DATA, GUIDE, MODEL, PALETTE, axes, finish, literal
from fbm_jax.report.subjects import PopulationSubject
from fbm_jax.series.frames import show

_FINE = np.linspace(0, 1, 4001)
_TAIL = 1e-3  # of the law, which is left out of view on each side


def _exponent(population: PopulationSubject) -> tuple[str, int]:
    """Return what the axis shows, and its ratio to H."""
    return ("anomalous exponent α", 2) if population.description.tracks else ("Hurst exponent H", 1)


def _colours(population: PopulationSubject) -> list[str]:
    if population.groups is None:
        return [MODEL]
    return [PALETTE[i % len(PALETTE)] for i in range(len(population.groups))]


def population_law(population: PopulationSubject, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw each group's distribution of H, or of α for tracks, and a band for the interval of its mean."""
    ax, (label, factor) = axes(ax), _exponent(population)
    below = np.atleast_2d(population.shares(_FINE)).cumsum(axis=1)
    first, last = np.sum(np.nanmax(below, axis=0) < _TAIL), np.sum(np.nanmin(below, axis=0) < 1 - _TAIL)
    edges = np.linspace(_FINE[first], _FINE[last + 1], 201)
    densities = np.atleast_2d(population.shares(edges)) / np.diff(factor * edges)
    means = factor * np.reshape([population.hurst, *population.conf_int("hurst", level)], (3, -1)).T
    names = ["mean"] if population.groups is None else [literal(show(one)) for one in population.groups]
    for name, colour, density, (mean, lower, upper) in zip(
        names, _colours(population), densities, means, strict=True
    ):
        if np.isfinite(mean):
            ax.plot(factor * (edges[1:] + edges[:-1]) / 2, density, color=colour)
            ax.axvspan(
                lower,
                upper,
                color=colour,
                alpha=0.2,
                lw=0,
                label=f"{name} {mean:.3f} ({lower:.3f} to {upper:.3f})",
            )
    ax.axvline(factor / 2, color=GUIDE, lw=0.8, ls=":", label="Brownian")
    ax.set(
        xlabel=label,
        ylabel="density",
        ylim=(0, None),
        title=f"Population, with its mean's {100 * level:g}% interval",
    )
    return finish(ax)


def shrunken_estimates(population: PopulationSubject, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw the members' shrunken estimates in rising order, with their intervals."""
    ax, (label, factor), frame = axes(ax), _exponent(population), population.to_frame(level)
    estimates, lower, upper = (
        factor
        * frame.dropna(subset="hurst")
        .sort_values("hurst")[["hurst", "hurst_lower", "hurst_upper"]]
        .to_numpy()
        .T
    )
    ranks = np.arange(1, len(estimates) + 1)
    shown = slice(None, None, -(-len(ranks) // 400))
    ax.vlines(
        ranks[shown], lower[shown], upper[shown], color=DATA, alpha=0.25, label=f"{100 * level:g}% interval"
    )
    ax.plot(ranks[shown], estimates[shown], ".", ms=3, color=DATA, label="estimate")
    ax.set(
        xlabel=f"{population.description.members}, in rising order", ylabel=label, title="Shrunken estimates"
    )
    return finish(ax)
