"""Figures of several panels, one for each kind of result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.plots.batch import each_fit, hurst_spread, rolling_hurst
from fbm_jax.plots.panels import row_of_panels
from fbm_jax.plots.parameters import posterior_density, profile
from fbm_jax.plots.population import population_law, shrunken_estimates
from fbm_jax.plots.series import msd, periodogram, residual_correlation, residual_quantiles, residuals, values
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


class PageOptions(TypedDict, total=False):
    """The options of `overview` that a result's `plot` passes on."""

    steps: int | None
    exog: ArrayLike | None
    unit: str | None
    time_unit: str | None


def overview(
    result: FitResult,
    *,
    series: int | None = None,
    robust: bool = False,
    steps: int | None = None,
    exog: ArrayLike | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Figure:
    """Return one page about a fit: about one series, about the windows of `rolling`, or about a batch.

    Args:
        result: The fit.
        series: The flat position of a series, for its own page from a batch.
        robust: Whether H's interval is the robust one.
        steps: The length of the forecast, as for `values`.
        exog: The covariates at those steps.
        unit: The name of the values' unit.
        time_unit: The name of the unit of time.
    """
    description = result.description
    if series is None and description.rolling:
        figure, (ax,) = row_of_panels(1, width=10, height=4)
        rolling_hurst(result, ax, robust=robust)
        return figure
    if series is None and len(description.pools) > 1:
        figure, (left, right) = row_of_panels(2, width=10, height=4)
        hurst_spread(result, left)
        each_fit(result, right, unit=unit, time_unit=time_unit)
        return figure
    series = int(np.argmax(result.fitted)) if series is None else series
    figure = plt.figure(figsize=(11, 8.5), layout="constrained")
    grid = figure.add_gridspec(3, 3, height_ratios=(1.2, 0.6, 1))
    cells = grid[0, :2], grid[:2, 2], grid[2, 0], grid[2, 1], grid[2, 2]
    top, side, left, middle, right = (figure.add_subplot(cell) for cell in cells)
    values(result, top, series=series, steps=steps, exog=exog, unit=unit, time_unit=time_unit)
    profile(result, side, series=series, robust=robust)
    regular = not np.ravel(result.gaps)[series] and description.dt is not None
    (periodogram if regular else msd)(result, left, series=series, unit=unit, time_unit=time_unit)
    residual_correlation(result, middle, series=series)
    residual_quantiles(result, right, series=series)
    residuals(result, figure.add_subplot(grid[1, :2], sharex=top), series=series, time_unit=time_unit)
    return figure


def tracks_overview(
    result: TrackResult, *, robust: bool = False, unit: str | None = None, time_unit: str | None = None
) -> Figure:
    """Return the population's α, or the profile of a pool's H, then the tracks and their ensemble MSD."""
    if not np.any(result.fitted):
        raise InputError("There is nothing to plot: no track could be fitted.")
    figure, (left, middle, right) = row_of_panels(3, width=13, height=4.6)
    population = result.leading_population
    if population and result.description.hurst is None:
        population_law(population, left)
    elif population:
        motion_map(population, left, unit=unit, time_unit=time_unit)
    else:
        profile(result, left, series=int(np.argmax(result.fitted)), robust=robust)
    trajectories(result, middle, unit=unit, time_unit=time_unit)
    ensemble_msd(result, right, unit=unit, time_unit=time_unit)
    return figure


def population_overview(
    population: Population, *, level: float = 0.95, unit: str | None = None, time_unit: str | None = None
) -> Figure:
    """Return a population's law beside its members' shrunken estimates, and for tracks α against K."""
    about = population.description
    panels: list[Callable[..., Axes]] = []
    if about.hurst is None:
        panels += [partial(population_law, level=level), partial(shrunken_estimates, level=level)]
    if about.tracks or about.hurst is not None:
        panels.append(partial(motion_map, unit=unit, time_unit=time_unit))
    figure, row = row_of_panels(len(panels), width=3 + 4 * len(panels), height=4.6)
    for panel, ax in zip(panels, row, strict=True):
        panel(population, ax)
    return figure


def kinds_overview(
    population: Population, *, level: float = 0.95, unit: str | None = None, time_unit: str | None = None
) -> Figure:
    """Return the members of a population in the colours of their kinds, beside the kinds' shares."""
    figure, (left, right) = row_of_panels(2, width=11, height=4.6)
    motion_map(population, left, unit=unit, time_unit=time_unit)
    state_shares(population, right, level=level)
    return figure


def segments_overview(
    found: Segmentation, *, member: int | None = None, unit: str | None = None, time_unit: str | None = None
) -> Figure:
    """Return one member's segments over the probability of a change, beside any tracks and all segments."""
    about = found.description
    beside: list[Callable[..., Axes]] = [partial(segmented_tracks, unit=unit)] * (
        about.tracks and about.shape[1] > 1
    )
    beside += [partial(motion_map, unit=unit, time_unit=time_unit)] * (len(found.index) > 1)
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
    segments(found, page["series"], member=member, unit=unit, time_unit=time_unit).set(xlabel=None)
    if (legend := page["series"].get_legend()) and beside:  # which have the same
        legend.remove()
    elif legend:
        legend.set_bbox_to_anchor((0.5, -0.1), page["series"].transAxes)
    change_probability(found, page["chance"], member=member, time_unit=time_unit)
    for panel, name in zip(beside, others, strict=True):
        panel(found, page[name])
    return figure


def posterior_overview(
    post: Posterior,
    *,
    series: int = 0,
    level: float = 0.95,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Figure:
    """Return each parameter's posterior beside its maximum likelihood estimate."""
    names = [name for name in post.description.estimated if name not in SEVERAL]
    figure, row = row_of_panels(len(names), width=3.8 * len(names), height=4.1)
    for name, ax in zip(names, row, strict=True):
        posterior_density(post, name, ax, series=series, level=level, unit=unit, time_unit=time_unit)
    return figure
