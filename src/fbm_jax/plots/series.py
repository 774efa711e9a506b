"""One series against its fitted model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from fbm_jax.api import checks
from fbm_jax.api.forecasting import forecast
from fbm_jax.api.result import FitResult
from fbm_jax.errors import InputError
from fbm_jax.likelihood.sample import Layout
from fbm_jax.plots.common import DATA, GUIDE, MODEL, axes, literal, plottable, pool_of, time_unit
from fbm_jax.process.spectrum import spectral_density

_MOST_POINTS = 20_000


def _alone(result: FitResult, series: int) -> tuple[np.ndarray, Layout, float, float, float]:
    """Return a series' increments less their mean, their layout, H, one step's sd and the noise."""
    pool = pool_of(result, series)
    chunk = next(chunk for chunk in result._study.chunks() if pool in chunk.pools)
    member = next(chunk.members(series))
    assert chunk.problem is not None
    fields, scale = result._fields, chunk.problem.scale[member.row]
    x = scale * checks.residual_increments(chunk.problem, member, fields["coefficients"][pool, member.seat])
    return (
        x,
        member.part.sample.layout,
        fields["hurst"][pool],
        scale * fields["step_sd"][pool],
        fields["noise"][pool],
    )


def values(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    steps: int | None = None,
    exog: Any = None,
    unit: str | None = None,
) -> Axes:
    """Draw the series, its fitted mean and a fan of 50% and 95% forecast intervals.

    `steps` is the forecast's length: by default a fifth of the series, up to 50, or none if the
    model has covariates and `exog` does not give their future. `unit` is that of the values.
    """
    pool_of(result, series)
    ax, panel, design = axes(ax), result._study.model.panel, result._study.model.design
    y, positions, step = panel.series(series).astype(float), design.positions_of(series), design.steps[series]
    time = step * (np.arange(len(y)) if positions is None else positions[-len(y) :])
    x = plottable(panel.index)
    ax.set_xlabel(f"time ({time_unit(result)})" if x is None else literal(panel.index.name or "index"))
    x = time if x is None else x

    covariates, mu = design.covariates_of(series), np.ravel(result.mu)[series]
    mean = (
        np.zeros(len(y)) if covariates is None else covariates @ result.beta.reshape(panel.count, -1)[series]
    )
    if design.kind == "increments":
        mean += mu * step * (np.diff(positions) if positions is not None and len(positions) > len(y) else 1)
    else:
        first, mean = int(np.isfinite(y).argmax()), mean + mu * time
        mean = (
            y[first] * np.exp(mean - mean[first])
            if design.kind == "prices"
            else y[first] + mean - mean[first]
        )
    shown = slice(None, None, -(-len(y) // _MOST_POINTS))
    ax.plot(
        x[shown], y[shown], color=DATA, lw=0.9, marker="." if np.isnan(y).any() else "", ms=1.5, label="data"
    )
    ax.plot(x[shown], mean[shown], color=MODEL, lw=1.2, ls="--", label="fitted mean")

    if steps is None:
        steps = (
            len(exog) if exog is not None else 0 if covariates is not None else min(max(len(y) // 5, 1), 50)
        )
    if steps:
        ahead = x[-1] + np.arange(1, steps + 1) * (
            np.diff(x).mean() if positions is None else np.median(np.diff(x))
        )
        for level, alpha in ((0.95, 0.2), (0.5, 0.4)):
            centre, _, lower, upper = (
                part.reshape(-1, steps)[series]
                for part in forecast(result._study, result._fields, steps, level, exog, series)
            )
            ax.fill_between(
                ahead, lower, upper, color=MODEL, alpha=alpha, lw=0, label=f"{level:.0%} forecast"
            )
        ax.plot(ahead, centre, color=MODEL, lw=1.2)
    ax.set(ylabel=literal(panel.name(series) + (f" ({unit})" if unit else "")), title="Series")
    ax.set_ylim(top=ax.get_ylim()[1] + 0.1 * np.ptp(ax.get_ylim()))  # room for the legend
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="upper center")
    return ax


def periodogram(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the increments' periodogram, averaged in bands, against the fitted spectrum."""
    x, layout, hurst, step_sd, noise = _alone(result, series)
    if layout.edges is not None:
        raise InputError("A periodogram needs equal steps with no gaps. Draw the msd instead.")
    ax, step, n = axes(ax), result._study.model.design.steps[series], len(x)
    power, index = abs(np.fft.rfft(x)[1:]) ** 2 / n, np.arange(1, n // 2 + 1)
    starts = np.unique(np.geomspace(1, len(index), 30, endpoint=False).astype(int)) - 1
    centres, means = (
        np.add.reduceat(part, starts) / np.diff(starts, append=len(index)) for part in (index, power)
    )
    omega = 2 * np.pi * np.geomspace(1, n / 2, 200) / n
    fitted = step_sd**2 * spectral_density(omega, np.array(hurst)) + 4 * (noise * np.sin(omega / 2)) ** 2
    ax.loglog(centres / (n * step), means, "o", ms=4, color=DATA, label="band means")
    ax.loglog(omega / (2 * np.pi * step), fitted, color=MODEL, label="fitted model")
    ax.set(
        xlabel=f"frequency (1 / {time_unit(result)})",
        ylabel="power (increment²)",
        title="Periodogram of the increments",
    )
    ax.legend(frameon=False, fontsize="small")
    return ax


def msd(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the mean squared displacement about the fitted mean against the model's."""
    x, layout, hurst, step_sd, noise = _alone(result, series)
    ax, step, (starts, ends) = axes(ax), result._study.model.design.steps[series], layout.spans
    path, breaks, points = np.append(0, x.cumsum()), np.append(0, np.cumsum(starts[1:] != ends[:-1])), []
    for lag in np.unique(np.geomspace(1, max(len(x) // 8, 2), 25).astype(int)):
        whole = breaks[lag - 1 :] == breaks[: len(x) - lag + 1]  # a missing increment breaks the path
        if whole.any():
            span = (ends[lag - 1 :] - starts[: len(x) - lag + 1])[whole]
            observed, expected = (
                (path[lag:] - path[:-lag])[whole] ** 2,
                step_sd**2 * span ** (2 * hurst) + 2 * noise**2,
            )
            points.append((span.mean() * step, observed.mean(), expected.mean()))
    lags, observed, expected = np.transpose(points)
    ax.loglog(lags, observed, "o", ms=4, color=DATA, label="data")
    ax.loglog(lags, expected, color=MODEL, label="fitted model")
    ax.set(xlabel=f"lag ({time_unit(result)})", ylabel="MSD (path units²)", title="Mean squared displacement")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _errors(result: FitResult, series: int) -> np.ndarray:
    pool_of(result, series)
    return next(checks.one_step_errors(result._study, result._fields, quick=True, only=series))[1]


def residual_correlation(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the residuals' autocorrelation, with the band that holds 95% of it if the model fits."""
    ax, errors = axes(ax), _errors(result, series)
    errors, lags, band = (
        errors - errors.mean(),
        np.arange(1, min(31, len(errors))),
        1.96 / np.sqrt(len(errors)),
    )
    ax.axhspan(-band, band, color=GUIDE, alpha=0.2, lw=0)
    ax.bar(lags, [errors[lag:] @ errors[:-lag] / (errors @ errors) for lag in lags], width=0.5, color=DATA)
    ax.set(xlabel="lag (observations)", ylabel="autocorrelation", title="Residual correlation")
    return ax


def residual_quantiles(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the sorted residuals against the quantiles of the normal law."""
    ax, errors = axes(ax), np.sort(_errors(result, series))
    expected = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    shown = np.unique(expected.searchsorted(np.linspace(expected[0], expected[-1], 2000)))
    ax.axline((0, 0), slope=1, color=MODEL, lw=1)
    ax.plot(expected[shown], errors[shown], ".", ms=4, color=DATA)
    ax.set(xlabel="normal quantile (sd)", ylabel="residual (sd)", title="Residual normality")
    return ax
