"""A summary names what is wrong with a series, and the remedy that it names works."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from shocks import SHOCKS, fractional

import fbm_jax as fbm

FINE = "no evidence against the model"
X = fbm.simulate(500, 0.8, kind="increments", seed=0)
WHITE = np.random.default_rng(0).normal(size=600)


def said(y, robust=False, **options):
    """Return the summary on one line."""
    return " ".join(fbm.fit(y, **{"kind": "increments"} | options).summary(robust=robust).split())


def replaced(values, where, by):
    values = values.copy()
    values[where] = by
    return values


@pytest.mark.parametrize("kind", ["increments", "path"])
def test_a_gross_outlier_is_located_and_nothing_is_concluded(kind):
    y = X if kind == "increments" else X.cumsum()
    days = pd.date_range("2001-01-01", periods=500)
    text = said(pd.Series(replaced(y, 40, y[40] + 30), days), kind=kind)
    assert "There is an outlier in row 40 (2001-02-10)" in text
    assert "H is above" not in text
    assert FINE in said(replaced(y, 40, np.nan), kind=kind)


@pytest.mark.parametrize("kind", ["increments", "path"])
def test_a_run_of_equal_values_is_located(kind):
    y = X if kind == "increments" else X.cumsum()
    text = said(replaced(y, slice(100, 140), 1.25), kind=kind)
    assert "1.25 stands 40 times running, first at index 100 and last at index 139" in text


def test_ties_from_rounding_are_no_run():
    assert "times running" not in said(np.round(X))
    assert "times running" not in said(np.maximum(X - 0.5, 0))  # as dry days are


@pytest.mark.parametrize(("period", "dt", "option"), [(12, 1, "12"), (12, 0.25, "3"), (17, 1, "17")])
def test_a_cycle_is_named_in_the_units_of_time(period, dt, option):
    y = 3 * np.sin(2 * np.pi * np.arange(600) / period) + WHITE
    with pytest.warns(fbm.FitWarning, match=f"cycle of {period} steps.*seasonal={option}\\."):
        text = said(y, dt=dt)
    assert text.count("seasonal=") == 1
    assert "kind=" not in text
    assert FINE in said(y, dt=dt, seasonal=float(option))


def test_a_second_cycle_is_added_to_the_first():
    t = np.arange(600)
    y = np.sin(2 * np.pi * t / 12) + 0.6 * np.sin(2 * np.pi * t / 7) + WHITE
    assert "seasonal=[12,7]" in said(y, seasonal=12)


def test_a_cycle_that_changes_is_not_named_again():
    t = np.arange(600)
    wave = np.sin(2 * np.pi * t / 12)
    y = t / 200 * wave + WHITE
    assert "The cycle of 12 changes over time" in said(y, seasonal=12)
    assert FINE in said(y, seasonal=12, exog=t[:, None] * np.c_[wave, np.cos(2 * np.pi * t / 12)])


@pytest.mark.parametrize(("phi", "n"), [(0.6, 1000), (0.2, 4000), (-0.4, 1000)])
def test_short_memory_is_sent_to_ar(phi, n):
    x = signal.lfilter([1], [1, -phi], np.random.default_rng(1).normal(size=n))
    assert 'ar="auto"' in said(x)
    mended = said(x, ar="auto")
    assert FINE in mended
    assert "consistent with H = 0.5, which is no long memory" in mended


def test_a_lone_lag_that_the_correlation_test_overlooks_is_found():
    rate = fbm.datasets.load("unemployment")
    assert fbm.fit(rate).diagnostics().correlation.pvalue > 0.1
    assert "correlation is left in the residuals at the first lag" in said(rate, kind="path")


def test_heavy_tails_leave_the_interval_of_hurst_alone():
    text = said(fractional(SHOCKS["t3"](np.random.default_rng(0), (1, 1000)), 0.7)[0])
    assert "does not harm H" in text
    assert "H is above 0.5 (95% interval" in text


@pytest.mark.parametrize("shocks", ["garch", "jump"])
def test_changing_variance_brings_the_robust_intervals_unasked(shocks):
    x = fractional(SHOCKS[shocks](np.random.default_rng(0), (6, 1000)), 0.7)
    text, limits = said(x[0]), fbm.fit(x[0], kind="increments").conf_int("hurst", robust=True)
    assert "robust lower" in text
    assert "robust=True" in text
    assert "(robust 95% interval {:.3g} to {:.3g}".format(*limits) in text
    assert "robust=True" not in said(x[0], robust=True)
    assert "The variance changes" in said(x)
    assert "robust" in said(x).split("The variance changes")[0]


def test_counts_read_as_a_path_are_sent_to_increments():
    counts = np.round(np.exp(3 + 0.5 * fbm.simulate(3000, 0.7, kind="increments", seed=0)))
    with pytest.warns(fbm.FitWarning, match='kind="increments"'):
        assert fbm.fit(counts).hurst > 0.03


def test_a_path_read_as_increments_is_sent_to_path():
    with pytest.warns(fbm.FitWarning, match='kind="path"'):
        fbm.fit(fbm.simulate(500, 0.3, seed=0), kind="increments")


@pytest.mark.parametrize(("n", "hurst"), [(20_000, 0.02), (2000, 0.97)])
def test_an_extreme_hurst_that_the_data_bear_out_draws_no_warning(n, hurst):
    assert fbm.fit(fbm.simulate(n, hurst, seed=0)).notes == []


@pytest.mark.parametrize("count", [8, 40])
def test_series_in_columns_are_noticed(count):
    y = fbm.simulate(1999, 0.6, size=count, seed=0)
    with pytest.warns(fbm.FitWarning) as caught:
        fbm.fit(y.T)
    assert any("2,000 series of only" in str(one.message) and "y.T" in str(one.message) for one in caught)
    assert fbm.fit(fbm.simulate(99, 0.6, size=2000, seed=0), method="reml").notes == []


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:.*(That often means|There is a cycle|biases maximum likelihood)")
@pytest.mark.parametrize("n", [100, 500])
def test_clean_series_seldom_draw_an_alarm(n):
    results = [fbm.fit(y) for y in fbm.simulate(n, np.linspace(0.15, 0.9, 1500), seed=0)]
    alarms = [bool(result.notes) or FINE not in " ".join(result.summary().split()) for result in results]
    assert 0.02 < np.mean(alarms) <= 0.06


def test_a_check_that_failed_never_shows_a_passing_pvalue():
    rng = np.random.default_rng(0)
    short_memory = signal.lfilter([1], [1, -0.25], rng.normal(size=(15, 500)))
    rows = {"correlation": "correlation", "variance": "variance", "tails": "normality", "shape": "normality"}
    shown = set()
    spells = rng.normal(size=(5, 640)) * np.tile(np.repeat([1, 2], 10), 32)  # every block has its share
    for x in [*short_memory, *spells]:
        verdict = fbm.fit(x, kind="increments").model_checks()
        shown |= set(verdict.tests)
        for name, test in verdict.tests.items():
            assert test.pvalue < 0.05 or name.split()[0] not in map(rows.get, verdict.codes)
    assert {"correlation at lag 1", "variance in spells"} <= shown


def test_holes_are_named_as_the_likely_cause_of_jumps():
    minutes = np.flatnonzero(np.arange(1400) % 20 < 8)
    y = pd.Series(fbm.simulate(1399, 0.8, seed=0)[minutes], pd.to_datetime(minutes, unit="m"))
    with pytest.warns(fbm.FitWarning, match="69 holes"):
        remedy = fbm.fit(y).check()[0].remedies[0]
    assert (remedy.option, remedy.value) == ("times", "index")
