"""What the data say about one parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from fbm_jax.arrays import Floats
from fbm_jax.checks.phrases import interval_level
from fbm_jax.inference.twins import REACH
from fbm_jax.kernels.parameters import HURST_RANGE
from fbm_jax.plots.colours import DATA, GUIDE, MODEL, OTHER
from fbm_jax.plots.panels import axes, finish, pool_of
from fbm_jax.plots.units import Units, with_unit
from fbm_jax.report.digits import digits_for, number
from fbm_jax.series import arguments
from fbm_jax.series.options import METHODS
from fbm_jax.series.parameter_names import PER_SERIES, Parameter
from fbm_jax.series.terms import SEVERAL

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.posterior import Posterior

_SCORES = np.linspace(-2.9, 2.9, 41)  # the posterior is drawn between these z-scores


def _hurst_grid(lower: float, upper: float) -> Floats:
    return np.linspace(max(lower, HURST_RANGE[0]), min(upper, HURST_RANGE[1]), 80)


def profile(
    result: FitResult, ax: Axes | None = None, *, series: int = 0, level: float = 0.95, robust: bool = False
) -> Axes:
    """Draw the full and the restricted profile log-likelihood of H, with the estimate and its interval."""
    ax = axes(ax)
    pool = pool_of(result, series)
    hurst = np.ravel(result.hurst)[pool]
    lower, upper = (np.ravel(limit)[pool] for limit in result.conf_int("hurst", level, robust=robust))
    margin = 0.4 * (upper - lower) or 3 / np.sqrt(np.ravel(result.n)[pool])
    shown = [lower, upper, hurst]
    if upper > lower and result.description.terms.has_short_memory:  # another mode may lie far away
        coarse = np.linspace(*HURST_RANGE, 25)
        heights = result.profile(coarse, method="reml").reshape(-1, len(coarse))[pool]
        top = np.ravel(result.profile(hurst, method="reml"))[pool]
        shown += coarse[heights > top - REACH].tolist()
    grid = _hurst_grid(min(shown) - margin, max(shown) + margin)
    for method, colour, label in zip(METHODS, (DATA, OTHER), ("full", "restricted"), strict=True):
        curve = result.profile(grid, method=method).reshape(-1, len(grid))[pool]
        ax.plot(grid, curve - curve.max(), color=colour, label=label)
    depth = ndtri((1 + level) / 2) ** 2 / 2  # how far the log-likelihood falls at the interval's limits
    if upper > lower:
        label = f"{interval_level(level, robust)} interval"
        ax.axvspan(lower, upper, color=OTHER, alpha=0.12, lw=0, label=label)
    if upper > lower and not robust:
        ax.axhline(-depth, color=GUIDE, lw=0.8, ls=":")
    estimate = number(hurst, digits_for(lower, upper, least=3))
    ax.axvline(hurst, color=MODEL, lw=1, label=f"H = {estimate}" + " (fixed)" * bool(upper == lower))
    ax.set(
        xlabel="Hurst exponent H",
        ylabel="relative log-likelihood",
        title="Profile likelihood",
        ylim=(min(-4 * depth, 1.2 * np.interp([lower, upper], grid, curve - curve.max()).min()), 0.4),
    )
    return finish(ax)


def posterior_density(
    post: Posterior,
    name: Parameter = "hurst",
    ax: Axes | None = None,
    *,
    series: int = 0,
    level: float = 0.95,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw a parameter's posterior and credible interval beside its estimate and confidence interval.

    For H the profile likelihood is drawn over it, scaled to the same height.
    """
    name = arguments.choice("name", name, [one for one in post.description.estimated if one not in SEVERAL])
    ax = axes(ax)
    pool = pool_of(post, series)
    fit = post.mle
    entry = series if name in PER_SERIES else pool
    points = post.quantile(name, ndtr(_SCORES)).reshape(len(_SCORES), -1)[:, entry]
    x = (points[1:] + points[:-1]) / 2
    density = np.diff(ndtr(_SCORES)) / np.diff(points)
    peak = density.max()
    ax.fill_between(x, density, color=DATA, alpha=0.3, lw=0, label="posterior")
    if name == "hurst":
        grid = _hurst_grid(x[0] - np.ptp(x) / 6, x[-1])
        curve = fit.profile(grid).reshape(-1, len(grid))[pool] - np.ravel(fit.loglik)[pool]
        ax.plot(grid, peak * np.exp(curve), color=MODEL, lw=1.2, label="profile likelihood")
    bars = (
        (post.mean(name), post.credible_interval(name, level), DATA, "mean, credible"),
        (fit.estimate(name), fit.conf_int(name, level), MODEL, "MLE, confidence"),
    )
    for row, (centre, limits, colour, label) in enumerate(bars, start=1):
        height = -0.06 * row * peak
        ax.plot([np.ravel(limit)[entry] for limit in limits], [height] * 2, color=colour, lw=2)
        ax.plot(np.ravel(centre)[entry], height, "o", color=colour, label=f"{label} {100 * level:g}%")
    about = post.description
    units = Units.of(about, unit, time_unit)
    is_level = about.kind == "increments" and about.dt == 1
    labels = {
        "mu": with_unit("mean μ", units.path) if is_level else with_unit("drift μ", units.rate(units.path)),
        "trend": with_unit("trend", units.rate(units.path)),
        "sigma": with_unit("scale σ", units.path) if is_level else units.sigma_label,
        "hurst": "Hurst exponent H",
        "reversion": with_unit("rate of reversion", units.rate(None)),
        "noise": "factor on the errors" if about.errors else with_unit("noise sd", units.path),
    }
    ax.set(xlabel=labels.get(name, name), ylabel="posterior density", ylim=(-0.18 * peak, 1.1 * peak))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.1 * peak])
    return finish(ax)
