"""One series against its fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fbm_jax.errors import InputError
from fbm_jax.plots.colours import DATA, GUIDE, MODEL
from fbm_jax.plots.panels import axes, finish, literal, plottable, pool_of, thinned, time_unit

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.series import SeriesFit

_MOST_POINTS = 20_000


def _fitted_series(result: FitResult, series: int) -> SeriesFit:
    pool_of(result, series)  # which refuses a series that was not fitted
    return result.series(series)


def _time_axis(result: FitResult, one: SeriesFit) -> tuple[np.ndarray, str]:
    """Return where each of a series' rows is drawn, and what to call that axis."""
    if (x := plottable(one.index)) is None:
        return one.times, f"time ({time_unit(result)})"
    return x, literal(getattr(one.index, "name", None) or "index")


def values(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    steps: int | None = None,
    exog: ArrayLike | None = None,
    unit: str | None = None,
) -> Axes:
    """Draw the series, its fitted mean and a fan of 50% and 95% forecast intervals.

    `steps` is the forecast's length: by default a fifth of the series, up to 50, or none if the
    model has covariates and `exog` does not give their future. `unit` is that of the values.
    """
    one = _fitted_series(result, series)
    ax = axes(ax)
    y = one.values
    x, label = _time_axis(result, one)
    shown = thinned(len(y), _MOST_POINTS)
    marker = "." if np.isnan(y).any() else ""  # a value between two gaps has no line
    ax.plot(x[shown], y[shown], color=DATA, lw=0.9, marker=marker, ms=1.5, label="data")
    ax.plot(x[shown], one.mean[shown], color=MODEL, lw=1.2, ls="--", label="fitted mean")
    if steps is None and exog is not None:
        steps = np.shape(exog)[0]
    elif steps is None and not result.description.covariates:
        steps = min(max(len(y) // 5, 1), 50)
    if steps:
        spacing = np.median(np.diff(x)) if result.description.dt is None else np.diff(x).mean()
        ahead = x[-1] + np.arange(1, steps + 1) * spacing
        for level, alpha in ((0.95, 0.2), (0.5, 0.4)):
            fan = one.forecast(steps, level, exog=exog)
            entry = f"{level:.0%} forecast"
            ax.fill_between(ahead, fan.lower, fan.upper, color=MODEL, alpha=alpha, lw=0, label=entry)
        ax.plot(ahead, fan.mean, color=MODEL, lw=1.2)
    ax.set(xlabel=label, ylabel=literal(one.name + (f" ({unit})" if unit else "")), title="Series")
    if result.description.kind == "prices":
        _log_prices(ax)
    return finish(ax, columns=4)


def smoothed(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    level: float | None = None,
    unit: str | None = None,
) -> Axes:
    """Draw the data, and the series without its gaps and noise.

    The band is two standard deviations each way, or with a `level` the interval. `unit` is the values'.
    """
    one = _fitted_series(result, series)
    ax = axes(ax)
    x, label = _time_axis(result, one)
    law = one.smooth(level)
    mean, sd = np.array(law)
    lower, upper = (mean - 2 * sd, mean + 2 * sd) if level is None else np.array([law.lower, law.upper])
    shown = thinned(len(mean), _MOST_POINTS)
    band = "± 2 sd" if level is None else f"{100 * level:g}% interval"
    ax.plot(x[shown], one.values[shown], ".", ms=2.5, color=DATA, label="data")
    ax.plot(x[shown], mean[shown], color=MODEL, lw=1.2, label="smoothed")
    ax.fill_between(x[shown], lower[shown], upper[shown], color=MODEL, alpha=0.25, lw=0, label=band)
    ax.set(xlabel=label, ylabel=literal(one.name + (f" ({unit})" if unit else "")), title="Smoothed series")
    if result.description.kind == "prices":
        _log_prices(ax)
    return finish(ax, columns=3)


def _log_prices(ax: Axes) -> None:
    """Use a log axis, with labels that are plain numbers."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high < 1000 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 8 * low else MaxNLocator(6))
        ax.yaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())


def periodogram(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the increments' periodogram, averaged in bands, against the fitted spectrum."""
    one = _fitted_series(result, series)
    if not one.regular:
        raise InputError("A periodogram needs equal steps with no gaps. Draw the msd instead.")
    ax = axes(ax)
    n = len(one.deviations)
    power = abs(np.fft.rfft(one.deviations)[1:]) ** 2 / n
    starts = np.unique(np.geomspace(1, len(power), 30, endpoint=False).astype(int)) - 1
    widths = np.diff(starts, append=len(power))
    centres = starts + (widths + 1) / 2  # in cycles over the whole series
    means = np.add.reduceat(power, starts) / widths
    omega = 2 * np.pi * np.geomspace(1, n / 2, 200) / n
    ax.loglog(centres / (n * one.step), means, "o", ms=4, color=DATA, label="band means")
    ax.loglog(omega / (2 * np.pi * one.step), one.spectrum(omega), color=MODEL, label="fitted model")
    ax.set(
        xlabel=f"frequency (1 / {time_unit(result)})",
        ylabel="power (increment²)",
        title=f"Periodogram of the {'AR errors' if result.description.terms.lags else 'increments'}",
    )
    return finish(ax)


def msd(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the mean squared displacement about the fitted mean against the model's."""
    one = _fitted_series(result, series)
    ax = axes(ax)
    x = one.deviations
    starts, ends = one.spans
    path = np.append(0, x.cumsum())
    breaks = np.append(0, np.cumsum(starts[1:] != ends[:-1]))
    points = []
    for lag in np.unique(np.geomspace(1, max(len(x) // 8, 2), 25).astype(int)):
        whole = breaks[lag - 1 :] == breaks[: len(x) - lag + 1]  # a missing increment breaks the path
        if whole.any():
            span = (ends[lag - 1 :] - starts[: len(x) - lag + 1])[whole]
            moves = (path[lag:] - path[:-lag])[whole]
            points.append((span.mean() * one.step, np.mean(moves**2), one.msd(span).mean()))
    lags, observed, expected = np.transpose(points)
    ax.loglog(lags, observed, "o", ms=4, color=DATA, label="data")
    ax.loglog(lags, expected, color=MODEL, label="fitted model")
    ax.set(xlabel=f"lag ({time_unit(result)})", ylabel="MSD (path units²)", title="Mean squared displacement")
    return finish(ax)


def residual_correlation(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the residuals' autocorrelation, with the band that holds 95% of it if the model fits."""
    ax = axes(ax)
    errors = _fitted_series(result, series).errors()
    errors = errors - errors.mean()
    lags = np.arange(1, min(31, len(errors)))
    band = 1.96 / np.sqrt(len(errors))
    ax.axhspan(-band, band, color=GUIDE, alpha=0.2, lw=0)
    ax.bar(lags, [errors[lag:] @ errors[:-lag] / (errors @ errors) for lag in lags], width=0.5, color=DATA)
    ax.set(xlabel="lag (observations)", ylabel="autocorrelation", title="Residual correlation")
    return finish(ax, columns=0)


def residual_quantiles(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the sorted residuals against the quantiles of the normal law."""
    ax = axes(ax)
    errors = np.sort(_fitted_series(result, series).errors())
    expected = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    shown = np.unique(expected.searchsorted(np.linspace(expected[0], expected[-1], 2000)))
    ax.axline((0, 0), slope=1, color=MODEL, lw=1)
    ax.plot(expected[shown], errors[shown], ".", ms=4, color=DATA)
    ax.set(xlabel="normal quantile (sd)", ylabel="residual (sd)", title="Residual normality")
    return ax
