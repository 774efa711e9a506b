"""Every panel alone, on a figure of a journal's width."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd
import particles
import pytest
import xarray as xr
from gridded import TREND, sea
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax import plots

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
NAME = "Mean daily discharge at the old bridge"
DATED = pd.Series(1e4 * fbm.simulate(400, 0.7, seed=0), pd.date_range("2020-01-01", periods=401), name=NAME)
UNITS = {"unit": "m³ / s", "time_unit": "days"}
GROUPS = np.where(np.arange(80) % 2, "untreated cells", "cells treated with nocodazole")


@cache
def made(name):
    return {
        "fit": lambda: fbm.fit(DATED),
        "posterior": lambda: fbm.posterior(DATED),
        "batch": lambda: fbm.fit(fbm.simulate(60, 0.6, size=40, seed=0)),
        "windows": lambda: fbm.rolling(DATED, 200, step=20),
        "tracks": lambda: fbm.fit_tracks(particles.tracks(80, 20, spread=0.1), drift=False),
        "groups": lambda: made("tracks").population(GROUPS),
        "kinds": lambda: made("tracks").population(GROUPS, states=2),
        "segments": lambda: fbm.fit_tracks(particles.tracks(3, 40), drift=False).segment(),
        "grid": lambda: fbm.fit_dataset(sea(), level=None, **TREND),
    }[name]()


def named(panel, name, **options):
    return lambda result, ax: panel(result, name, ax, **options)


PANELS = {
    "values": ("fit", partial(plots.values, **UNITS)),
    "smoothed": ("fit", partial(plots.smoothed, **UNITS)),
    "periodogram": ("fit", partial(plots.periodogram, **UNITS)),
    "msd": ("fit", partial(plots.msd, **UNITS)),
    "residuals": ("fit", plots.residuals),
    "residual_correlation": ("fit", plots.residual_correlation),
    "residual_quantiles": ("fit", plots.residual_quantiles),
    "profile": ("fit", partial(plots.profile, robust=True)),
    "posterior_density": ("posterior", named(plots.posterior_density, "sigma", **UNITS)),
    "hurst_spread": ("batch", plots.hurst_spread),
    "each_fit": ("batch", partial(plots.each_fit, **UNITS)),
    "rolling_hurst": ("windows", plots.rolling_hurst),
    "trajectories": ("tracks", partial(plots.trajectories, **UNITS)),
    "ensemble_msd": ("tracks", partial(plots.ensemble_msd, **UNITS)),
    "population_law": ("groups", plots.population_law),
    "shrunken_estimates": ("groups", plots.shrunken_estimates),
    "motion_map": ("groups", partial(plots.motion_map, **UNITS)),
    "state_shares": ("kinds", plots.state_shares),
    "segments": ("segments", partial(plots.segments, **UNITS)),
    "change_probability": ("segments", plots.change_probability),
    "segmented_tracks": ("segments", partial(plots.segmented_tracks, unit=UNITS["unit"])),
    "field_map": ("grid", named(plots.field_map, "trend")),
}


def drawn(name, size):
    source, panel = PANELS[name]
    figure = Figure(size, layout="constrained")
    ax = figure.subplots()
    assert panel(made(source), ax) is ax
    figure.draw_without_rendering()
    return ax


def test_every_panel_is_listed():
    assert set(PANELS) == {name for name in plots.__all__ if not name.endswith(("overview", "maps"))}


@pytest.mark.parametrize("size", [(3.4, 2.8), (6.5, 3.5)])
@pytest.mark.parametrize("name", PANELS)
def test_nothing_is_clipped_or_collides(name, size):
    ax = drawn(name, size)
    page = ax.figure.bbox.padded(0.5)
    low, high = ax.get_xlim()
    ticks = [one for one in ax.get_xticklabels(which="both") if low <= one.get_position()[0] <= high]
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, ax.xaxis.offsetText, *ticks]
    boxes = [one.get_window_extent() for one in texts if one.get_text()]
    boxes += [legend.get_window_extent() for legend in [ax.get_legend()] if legend]
    assert all(page.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations([ax.bbox, *boxes], 2))
    assert ax.bbox.width > 0.5 * page.width
    assert ax.bbox.height > 0.3 * page.height
    if "unit" in getattr(PANELS[name][1], "keywords", ()):
        assert "m³ / s" in f"{ax.get_xlabel()} {ax.get_ylabel()}".replace("\n", " ")


def test_without_a_layout_engine_the_legend_stays_inside():
    ax = plots.values(made("fit"), Figure((6.5, 3.5)).subplots())
    ax.figure.draw_without_rendering()
    assert all(ax.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners())


@pytest.mark.parametrize("options", [{}, {"ar": 2}, {"kind": "stationary"}, {"origin": 0.0}])
def test_a_spike_shows_among_the_residuals_on_its_day(options):
    y = DATED.diff() if "kind" in options else DATED.copy()
    y.iloc[200] += 2e5
    if "ar" not in options:
        y.iloc[50:60] = np.nan
    ax = plots.residuals(fbm.fit(y, **options), Figure().subplots())
    days, errors = ax.lines[0].get_data()
    assert days[errors.argmax()] == y.index[200]
    assert ax.get_xlabel() == "date"


def test_a_model_calendar_is_drawn_in_years_and_a_dataarray_brings_its_unit():
    time = xr.date_range("2001", periods=100, freq="MS", calendar="360_day", use_cftime=True)
    y = xr.DataArray(fbm.simulate(99, 0.6, seed=0), {"time": time}, name="level", attrs={"units": "mm"})
    ax = plots.values(fbm.fit(y), Figure().subplots())
    assert_allclose(ax.lines[0].get_xdata(), 2001 + np.arange(100) / 12)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", "level (mm)")


@pytest.mark.parametrize(("hurst", "drift", "noise"), [(0.25, True, 0), (0.85, True, 0), (0.6, False, 0.7)])
def test_the_band_of_a_series_msd_holds_it_at_long_lags(hurst, drift, noise):
    y = fbm.simulate(200, hurst, size=200, seed=0) + noise * np.random.default_rng(0).normal(size=(200, 201))
    result = fbm.fit(y, hurst, drift=drift, noise=noise)
    _, observed, model, lower, upper = np.array(
        [result.series(i).displacements(0.9) for i in range(200)]
    ).swapaxes(0, 1)
    assert_allclose(observed.mean(axis=0), model.mean(axis=0), rtol=0.08)
    assert 0.85 < np.mean((lower < observed) & (observed < upper), axis=0)[-1] < 0.99


def test_the_histogram_has_what_each_member_says_alone():
    y = fbm.simulate(40, 0.4, size=60, seed=0)
    group = fbm.fit(y).population()
    assert_allclose(group.unshrunken(), fbm.fit(y, method="reml").hurst, atol=0.006)
    heights, edges, _ = plots.population_law(group, Figure().subplots()).patches[0].get_data()
    assert_array_equal((60 * heights * np.diff(edges)).round(), np.histogram(group.unshrunken(), edges)[0])


@pytest.mark.parametrize("kind", ["path", "stationary"])
def test_the_msd_pairs_values_by_their_time_across_a_gap(kind):
    y = fbm.simulate(400, 0.7, kind=kind, seed=0)
    y[150:250] = y[300] = np.nan
    found = fbm.fit(y, 0.7, kind=kind, drift=False).series().displacements()
    assert_array_equal(found.lag[:3], [1, 2, 3])
    moves = y[3:] - y[:-3] if kind == "path" else y[2:] + y[1:-1] + y[:-2]
    assert found.observed[2] == pytest.approx(np.nanmean(moves**2))
