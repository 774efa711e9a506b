"""Figures of several panels, one for each kind of result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypedDict, Unpack

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.plots.batch import hurst_spread, rolling_hurst
from fbm_jax.plots.colours import DATA
from fbm_jax.plots.panels import axes, row_of_panels
from fbm_jax.plots.parameters import posterior_density, profile
from fbm_jax.plots.population import population_law, shrunken_estimates
from fbm_jax.plots.series import msd, periodogram, residual_correlation, residual_quantiles, values
from fbm_jax.plots.states import (
    change_probability,
    motion_map,
    segmented_tracks,
    segments,
    state_shares,
    typical_member,
)
from fbm_jax.plots.tracks import ensemble_msd, trajectories
from fbm_jax.series.terms import SEVERAL

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.population import Population
    from fbm_jax.results.posterior import Posterior
    from fbm_jax.results.segmentation import Segmentation
    from fbm_jax.results.tracks import TrackResult


class FanOptions(TypedDict, total=False):
    """The options of `values` that a page passes on."""

    steps: int | None
    exog: ArrayLike | None
    unit: str | None


def overview(
    result: FitResult, *, series: int | None = None, robust: bool = False, **options: Unpack[FanOptions]
) -> Figure:
    """Return one page about a fit: about one series, about the windows of `rolling`, or about a batch.

    Args:
        result: The fit.
        series: The flat position of a series, for its own page from a batch.
        robust: Whether H's interval is the robust one.
        **options: `steps`, `exog` and `unit`, as for `values`.
    """
    description = result.description
    if series is None and description.rolling:
        figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
        rolling_hurst(result, ax, robust=robust)
        return figure
    if series is None and len(description.pools) > 1:
        figure, (left, right) = row_of_panels(2, width=10, height=4)
        hurst_spread(result, left)
        axes(right).semilogy(np.ravel(result.hurst), np.ravel(result.sigma), ".", color=DATA, alpha=0.6)
        right.set(xlabel="Hurst exponent H", ylabel="scale σ (per time$^H$)", title="Each fit")
        return figure
    series = int(np.argmax(result.fitted)) if series is None else series
    figure, page = plt.subplot_mosaic("aaaabb;ccddee", figsize=(11, 7), layout="constrained")
    values(result, page["a"], series=series, **options)
    profile(result, page["b"], series=series, robust=robust)
    regular = not np.ravel(result.gaps)[series] and description.dt is not None
    (periodogram if regular else msd)(result, page["c"], series=series)
    residual_correlation(result, page["d"], series=series)
    residual_quantiles(result, page["e"], series=series)
    return figure


def tracks_overview(result: TrackResult, *, robust: bool = False) -> Figure:
    """Return the population's α, or the profile of a pool's H, then the tracks and their ensemble MSD."""
    if not np.any(result.fitted):
        raise InputError("There is nothing to plot: no track could be fitted.")
    figure, (left, middle, right) = row_of_panels(3, width=13, height=4.6)
    if population := result.leading_population:
        (population_law if result.description.hurst is None else motion_map)(population, left)
    else:
        profile(result, left, series=int(np.argmax(result.fitted)), robust=robust)
    trajectories(result, middle)
    ensemble_msd(result, right)
    return figure


def population_overview(population: Population, *, level: float = 0.95) -> Figure:
    """Return a population's law beside its members' shrunken estimates, and for tracks α against K."""
    about = population.description
    panels: list[Callable[..., Axes]] = []
    if about.hurst is None:
        panels += [partial(population_law, level=level), partial(shrunken_estimates, level=level)]
    if about.tracks or about.hurst is not None:
        panels.append(motion_map)
    figure, row = row_of_panels(len(panels), width=3 + 4 * len(panels), height=4.6)
    for panel, ax in zip(panels, row, strict=True):
        panel(population, ax)
    return figure


def kinds_overview(population: Population, *, level: float = 0.95) -> Figure:
    """Return the members of a population in the colours of their kinds, beside the kinds' shares."""
    figure, (left, right) = row_of_panels(2, width=11, height=4.6)
    motion_map(population, left)
    state_shares(population, right, level=level)
    return figure


def segments_overview(found: Segmentation, *, member: int | None = None) -> Figure:
    """Return one member's segments over the probability of a change, beside any tracks and all segments."""
    about = found.description
    beside: list[Callable[..., Axes]] = [segmented_tracks] * (about.tracks and about.shape[1] > 1)
    beside += [motion_map] * (len(found.index) > 1)
    others = list(map(str, range(len(beside))))
    figure, page = plt.subplot_mosaic(
        [["series", *others], ["chance", *others]],
        figsize=(max(9, 5.5 + 4 * len(beside)), 5),
        height_ratios=(2.2, 1),
        width_ratios=(1.3, *[1] * len(beside)),
        layout="constrained",
    )
    member = typical_member(found) if member is None else member
    page["chance"].sharex(page["series"])
    segments(found, page["series"], member=member).set(xlabel=None)
    if (legend := page["series"].get_legend()) and beside:  # which have the same
        legend.remove()
    elif legend:
        legend.set_bbox_to_anchor((0.5, -0.1), page["series"].transAxes)
    change_probability(found, page["chance"], member=member)
    for panel, name in zip(beside, others, strict=True):
        panel(found, page[name])
    return figure


def posterior_overview(post: Posterior, *, series: int = 0, level: float = 0.95) -> Figure:
    """Return each parameter's posterior beside its maximum likelihood estimate."""
    names = [name for name in post.description.estimated if name not in SEVERAL]
    figure, row = row_of_panels(len(names), width=3.8 * len(names), height=4.1)
    for name, ax in zip(names, row, strict=True):
        posterior_density(post, name, ax, series=series, level=level)
    return figure
