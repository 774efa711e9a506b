"""One series against its fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fbm_jax.checks.phrases import interval_level
from fbm_jax.errors import InputError
from fbm_jax.plots.colours import DATA, GUIDE, MODEL
from fbm_jax.plots.panels import axes, finish, plottable, pool_of, thinned, time_label
from fbm_jax.plots.units import Units, literal, with_unit

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.series import SeriesFit

_MOST_POINTS = 20_000
_ALWAYS_SHOWN = 4  # standard deviations, past which a residual is drawn however many there are


def _fitted_series(result: FitResult, series: int) -> SeriesFit:
    pool_of(result, series)  # which refuses a series that was not fitted
    return result.series(series)


def _time_axis(one: SeriesFit, units: Units) -> tuple[np.ndarray, str]:
    """Return where each of a series' rows is drawn, and what to call that axis."""
    x = plottable(one.index)
    if x is None or np.array_equal(x, np.arange(len(x))):  # a default index says nothing of time
        return one.times, with_unit("time", units.time)
    return x, time_label(one.index, "index")


def _finish_values(ax: Axes, result: FitResult, one: SeriesFit, units: Units) -> Axes:
    """Finish a panel that shows a series' own values, which for prices go on a log axis."""
    ax.set_ylabel(with_unit(literal(one.name), units.value))
    if result.description.kind == "prices":
        ax.set_yscale("log")
    return finish(ax)


def values(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    steps: int | None = None,
    exog: ArrayLike | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw the series, its fitted mean and a fan of 50% and 95% forecast intervals.

    `steps` is the forecast's length: by default a fifth of the series, up to 50, or none if the
    model has covariates and `exog` does not give their future.
    """
    one = _fitted_series(result, series)
    ax = axes(ax)
    y = one.values
    units = Units.of(result.description, unit, time_unit)
    x, label = _time_axis(one, units)
    shown = thinned(len(y), _MOST_POINTS)
    marker = "." if np.isnan(y).any() else ""  # a value between two gaps has no line
    ax.plot(x[shown], y[shown], color=DATA, lw=0.9, marker=marker, ms=1.5, label="data")
    about = result.description
    if about.terms.count or about.reverts or about.kind == "increments":  # a path may have no mean to draw
        depth = 1 if about.terms.periods else 3  # a cycle would hide the data
        ax.plot(x[shown], one.mean[shown], color=MODEL, lw=1.2, ls="--", label="fitted mean", zorder=depth)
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
    ax.set(xlabel=label, title="Series")
    return _finish_values(ax, result, one, units)


def smoothed(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    level: float | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw the data, and the series without its gaps and noise.

    The band is two standard deviations each way, or with a `level` the interval.
    """
    one = _fitted_series(result, series)
    ax = axes(ax)
    units = Units.of(result.description, unit, time_unit)
    x, label = _time_axis(one, units)
    law = one.smooth(level)
    mean, sd = np.array(law)
    lower, upper = (mean - 2 * sd, mean + 2 * sd) if level is None else np.array([law.lower, law.upper])
    shown = thinned(len(mean), _MOST_POINTS)
    band = "± 2 sd" if level is None else f"{100 * level:g}% interval"
    ax.plot(x[shown], one.values[shown], ".", ms=2.5, color=DATA, label="data")
    ax.plot(x[shown], mean[shown], color=MODEL, lw=1.2, label="smoothed")
    ax.fill_between(x[shown], lower[shown], upper[shown], color=MODEL, alpha=0.25, lw=0, label=band)
    ax.set(xlabel=label, title="Smoothed series")
    return _finish_values(ax, result, one, units)


def periodogram(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw the increments' periodogram, averaged in bands, against the fitted spectrum."""
    one = _fitted_series(result, series)
    if not one.regular:
        raise InputError("A periodogram needs equal steps with no gaps. Draw the msd instead.")
    if (n := len(one.deviations)) < 2:
        raise InputError("The series is too short for a periodogram.")
    ax = axes(ax)
    power = abs(np.fft.rfft(one.deviations)[1:]) ** 2 / n
    starts = np.unique(np.geomspace(1, len(power), 30, endpoint=False).astype(int)) - 1
    widths = np.diff(starts, append=len(power))
    centres = starts + (widths + 1) / 2  # in cycles over the whole series
    means = np.add.reduceat(power, starts) / widths
    omega = 2 * np.pi * np.geomspace(1, n / 2, 200) / n
    ax.loglog(centres / (n * one.step), means, "o", ms=4, color=DATA, label="band means")
    ax.loglog(omega / (2 * np.pi * one.step), one.spectrum(omega), color=MODEL, label="fitted model")
    about = result.description
    units = Units.of(about, unit, time_unit)
    subject = {"path": "increments", "prices": "log returns"}.get(about.kind, "values")
    ax.set(
        xlabel=with_unit("frequency", f"cycles per {units.one_time}"),
        ylabel=with_unit("power", units.squared),
        title=f"Periodogram of the {'AR errors' if about.terms.lags else subject}",
    )
    return finish(ax)


def msd(
    result: FitResult,
    ax: Axes | None = None,
    *,
    series: int = 0,
    level: float = 0.95,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw the mean squared displacement about the fitted mean, and the range that the model expects."""
    found = _fitted_series(result, series).displacements(level)
    ax = axes(ax)
    units = Units.of(result.description, unit, time_unit)
    ax.loglog(found.lag, found.observed, "o", ms=4, color=DATA, label="data")
    ax.loglog(found.lag, found.model, color=MODEL, label="fitted model")
    band = f"its {interval_level(level)} range"
    ax.fill_between(found.lag, found.lower, found.upper, color=MODEL, alpha=0.2, lw=0, label=band)
    subjects = {"increments": " of the running sum", "prices": " of the logarithm"}
    about = result.description
    subject = " of the AR errors" if about.terms.lags else subjects.get(about.kind, "")
    ax.set(
        xlabel=with_unit("lag", units.time),
        ylabel=with_unit("MSD", units.squared),
        title=f"Mean squared displacement{subject}",
    )
    return finish(ax)


def residuals(
    result: FitResult, ax: Axes | None = None, *, series: int = 0, time_unit: str | None = None
) -> Axes:
    """Draw the standardised one-step errors against time, with the band that holds 95% if the model fits."""
    one = _fitted_series(result, series)
    ax = axes(ax)
    x, label = _time_axis(one, Units.of(result.description, None, time_unit))
    errors = one.errors()
    is_shown = abs(errors) > _ALWAYS_SHOWN
    is_shown[thinned(len(errors), _MOST_POINTS)] = True
    ax.axhspan(-1.96, 1.96, color=GUIDE, alpha=0.2, lw=0)
    size = 4 if len(errors) < 500 else 1.5
    ax.plot(x[one.rows[-len(errors) :]][is_shown], errors[is_shown], ".", ms=size, color=DATA)
    ax.set(xlabel=label, ylabel="residual (sd)", title="Residuals")
    return finish(ax, legend=False)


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
    return finish(ax, legend=False)


def residual_quantiles(result: FitResult, ax: Axes | None = None, *, series: int = 0) -> Axes:
    """Draw the sorted residuals against the quantiles of the normal law."""
    ax = axes(ax)
    errors = np.sort(_fitted_series(result, series).errors())
    expected = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    shown = np.unique(expected.searchsorted(np.linspace(expected[0], expected[-1], 2000)))
    ax.axline((0, 0), slope=1, color=MODEL, lw=1)
    ax.plot(expected[shown], errors[shown], ".", ms=4, color=DATA)
    ax.set(xlabel="normal quantile (sd)", ylabel="residual (sd)", title="Residual normality")
    return finish(ax, legend=False)
