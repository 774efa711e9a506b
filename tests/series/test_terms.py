"""`trend` and `seasonal`, against the same columns written out."""

import numpy as np
import pandas as pd
import pytest
import reference
from notes import warns_of
from numpy.testing import assert_allclose
from rates import assert_rate
from scipy import stats

import fbm_jax as fbm

X = fbm.simulate(200, 0.7, kind="increments", seed=0)


def waves(t, *periods):
    return np.column_stack([f(2 * np.pi * t / period) for period in periods for f in (np.cos, np.sin)])


@pytest.mark.parametrize("kind", ["path", "increments"])
@pytest.mark.parametrize("timing", ["dt", "times", "gaps"])
def test_they_are_covariates_that_forecasts_extend(kind, timing):
    steps = np.delete(np.arange(205.0), [3, 50]) if timing == "times" else np.arange(203.0)
    t, trend, extra = 0.5 * steps, kind == "increments", np.cos(steps**1.5)[:, None]
    y = X + 0.01 * t[:200] if trend else X.cumsum()
    if timing == "gaps":
        y[[0, 9, 10, 199]] = np.nan
    options = {"kind": kind} | ({"times": 1900 + t[:200]} if timing == "times" else {"dt": 0.5})
    columns = np.c_[t[:, None][:, : int(trend)], waves(t, 6, 3, 3.7), extra]
    named = fbm.fit(y, trend=trend, seasonal={6: 2, 3.7: 1}, exog=extra[:200], **options)
    spelled = fbm.fit(y, exog=columns[:200], **options)
    assert_allclose(
        np.r_[named.mu, named.loglik, named.hurst], np.r_[spelled.mu, spelled.loglik, spelled.hurst]
    )
    assert_allclose(np.r_[[named.trend] * trend, named.seasonal, named.beta], spelled.beta, atol=1e-8)
    assert_allclose(named.se("seasonal"), spelled.se("beta")[trend:-1])
    assert_allclose(named.forecast(3, exog=extra[200:]), spelled.forecast(3, exog=columns[200:]), atol=1e-7)
    assert_allclose(named.series().mean, spelled.series().mean, atol=1e-7)


def test_twelve_steps_take_any_shape_and_the_columns_are_named():
    months = pd.date_range("1990", periods=200, freq="MS")
    dummies = fbm.fit(X, kind="increments", exog=np.eye(12)[np.arange(200) % 12, 1:])
    for options in ({"seasonal": 12}, {"seasonal": [12, 4]}, {"seasonal": 365.25, "times": months}):
        assert fbm.fit(X, kind="increments", **options).loglik == pytest.approx(dummies.loglik)
    table = fbm.fit(X, kind="increments", seasonal=4, trend=True).to_frame()
    assert {"trend", "trend_lower", "seasonal_cos_4", "seasonal_sin_4_upper", "seasonal_cos_2"} <= set(table)


def test_a_cycle_has_its_value_at_the_origin_too():
    y = np.append(0, X.cumsum()) + 3 * waves(np.arange(-1, 200), 7)[:, 0]
    whole, apart = fbm.fit(y, seasonal={7: 1}), fbm.fit(y[1:], origin=y[0], seasonal={7: 1})
    assert apart.loglik == pytest.approx(whole.loglik)
    assert_allclose(apart.seasonal, [3, 0], atol=0.3)


def test_increments_of_unequal_lengths_gather_the_mean_over_their_spans():
    bounds = np.append(0, np.random.default_rng(0).uniform(0.3, 2, 200).cumsum())
    step, options = np.median(np.diff(bounds)), {"kind": "increments", "times": bounds}
    totals = np.diff(np.c_[bounds**2, waves(bounds, 9)], axis=0)
    result = fbm.fit(X, trend=True, seasonal={9: 1}, **options)
    spelled = fbm.fit(X, exog=totals, **options)
    assert result.loglik == pytest.approx(spelled.loglik)
    assert result.trend == pytest.approx(2 * step * spelled.beta[0])


def test_series_with_steps_of_their_own_get_their_own_waves():
    times = [np.arange(200.0), 2 * np.arange(200.0)]
    both = fbm.fit([X, X], kind="increments", times=times, seasonal={20: 1})
    alone = [fbm.fit(X, kind="increments", times=t, seasonal={20: 1}).seasonal for t in times]
    assert_allclose(both.seasonal, alone, atol=1e-7)


def test_at_a_known_hurst_the_trend_gets_the_t_test():
    x = X - 0.02 * np.arange(200)
    beta, covariance, quadratic, _ = reference.Gaussian(x, None, "increments", np.arange(200.0)[:, None]).gls(
        0.7
    )
    t = beta[1] / np.sqrt(quadratic / 198 * covariance[1, 1])
    test = fbm.fit(x, 0.7, kind="increments", trend=True).test_trend()
    assert test.statistic < 0
    assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 198), rel=1e-3)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("known", [{}, {"noise": 0.3}, {"errors": np.linspace(0.1, 0.4, 200)}])
def test_the_trends_p_value_is_the_level_at_which_its_interval_reaches_zero(robust, known):
    result = fbm.fit(X + 0.005 * np.arange(200), kind="increments", trend=True, **known)
    level = 1 - result.test_trend(robust=robust).pvalue
    assert np.min(np.abs(result.conf_int("trend", level, robust=robust))) < 1e-5 * result.se("trend")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": True, "kind": "path"}, "is the drift mu"),
        ({"seasonal": 12, "dt": 30}, "12 steps are seasonal=360"),
        ({"seasonal": {12: 7}}, "at most 6"),
        ({"seasonal": True}, "real number"),
        ({"seasonal": "12"}, "real number"),
        ({"seasonal": 12, "times": 2 * np.arange(200) + (np.arange(200) % 6 == 1)}, "enough phases"),
        ({"trend": True, "exog": np.arange(200)}, "x1 is collinear with the trend"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(X, **{"kind": "increments"} | options)


@pytest.mark.simulation
@pytest.mark.parametrize(("n", "note"), [(100, "biases maximum likelihood"), (500, None)])
def test_memory_alone_shows_a_trend_one_time_in_twenty(n, note):
    x = fbm.simulate(n, 0.8, size=2000, kind="increments", seed=n)
    with warns_of(note):
        result = fbm.fit(x, kind="increments", trend=True)
    assert_rate(result.test_trend().pvalue < 0.05, 0.05)
