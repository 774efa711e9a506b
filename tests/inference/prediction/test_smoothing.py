import numpy as np
import pandas as pd
import pytest
from conditioning import STEPS, record, records
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from rates import assert_rate, covers
from scipy import stats

import fbm_jax as fbm


@settings(max_examples=60)
@given(records)
def test_every_row_is_that_of_dense_conditioning(options):
    result, _, mean, cov, _ = record(**options)
    smoothed = result.smooth()
    step_sd = np.sqrt(cov[-STEPS, -STEPS])
    assert_allclose(smoothed.mean, mean[:-STEPS], atol=1e-8 * step_sd, rtol=0)
    assert_allclose(smoothed.sd**2, cov.diagonal()[:-STEPS], atol=1e-8 * step_sd**2, rtol=0)


def test_brownian_motion_is_bridged_by_a_straight_line():
    y = fbm.simulate(300, 0.5, seed=0)
    y[100:109] = np.nan
    result = fbm.fit(y, 0.5, drift=False, origin=0.3)
    mean, sd = result.smooth()
    steps = np.arange(1, 10)
    assert_allclose(mean[100:109], y[99] + steps / 10 * (y[109] - y[99]))
    assert_allclose(sd[100:109], result.sigma * np.sqrt(steps * (10 - steps) / 10))
    assert_array_equal(mean[109:], y[109:])
    assert not sd[109:].any()
    assert not np.signbit(sd).any()


def test_prices_are_log_normal():
    y = fbm.simulate(200, 0.6, sigma=0.1, seed=1)
    y[50] = np.nan
    log, price = fbm.fit(y).smooth(0.9), fbm.fit(np.exp(y), kind="prices").smooth(0.9)
    law = stats.lognorm(log.sd[50], scale=np.exp(log.mean[50]))
    assert_allclose([price.mean[50], price.sd[50]], [law.mean(), law.std()], rtol=1e-6)
    assert_allclose([price.lower, price.upper], np.exp([log.lower, log.upper]), rtol=1e-6)


def test_a_batch_gives_each_series_what_it_would_get_alone():
    rng = np.random.default_rng(2)
    y = [fbm.simulate(n, 0.6, seed=n) + rng.normal(0, 0.5, n + 1) for n in (150, 150, 200)]
    y[2][[0, 70]] = np.nan
    with pytest.warns(fbm.FitWarning, match="constant"):
        result = fbm.fit([*y, np.zeros(9)], noise=True, method="reml")
    smoothed = result.smooth()
    pd.testing.assert_frame_equal(result.series(2).smooth().to_frame(), smoothed.to_frame().loc[2])
    for i, one in enumerate(y):
        assert_allclose(
            [smoothed.mean[i], smoothed.sd[i]], fbm.fit(one, noise=True, method="reml").smooth(), atol=1e-6
        )
    assert np.isnan(smoothed.mean[3]).all()
    assert smoothed.to_frame().shape == (151 + 151 + 201 + 9, 2)


def test_with_lags_a_last_gap_is_a_forecast_and_a_first_one_stays():
    x = fbm.simulate(500, 0.6, ar=[0.5], kind="increments", seed=3)
    options = {"hurst": 0.6, "kind": "increments", "ar": 1}
    smoothed = fbm.fit(np.r_[np.nan, x, np.nan, np.nan], **options).smooth(0.95)
    forecast = fbm.fit(x, **options).forecast(2)
    assert_allclose(smoothed.to_frame().to_numpy()[-2:].T, forecast)
    assert_array_equal(smoothed.mean[:-2], np.append(np.nan, x))


def test_with_lags_a_missing_covariate_ends_the_filling_and_stops_no_backtest():
    exog = np.random.default_rng(3).normal(size=500)
    x = fbm.simulate(500, 0.6, ar=[0.5], kind="increments", seed=3) + exog
    x[-3:] = exog[-2] = np.nan
    options = {"hurst": 0.6, "kind": "increments", "ar": 1, "exog": exog}
    assert_array_equal(np.isnan(fbm.fit(x, **options).smooth().mean[-3:]), [False, True, True])
    means = fbm.rolling(x, 494, step=6, **options).forecast(1).mean
    assert_array_equal(np.isnan(means[:, 0]), [False, True])


def test_a_gap_without_its_covariate_stays_and_spoils_no_other():
    exog = np.random.default_rng(4).normal(size=201)
    y = pd.Series(fbm.simulate(200, 0.6, seed=4) + exog, pd.date_range("2001-01-01", periods=201, name="day"))
    y.iloc[[30, 31]] = np.nan
    whole = fbm.fit(y, exog=exog).smooth(0.95).to_frame()
    exog[30] = np.nan
    frame = fbm.fit(y, exog=exog).smooth(0.95).to_frame()
    assert frame.index.equals(y.index)
    assert frame.iloc[30].isna().all()
    assert_allclose(frame.dropna(), whole.drop(y.index[30]))


def test_the_table_is_labelled_by_the_index_or_by_the_times():
    times = 2.5 * np.arange(201)
    smoothed = fbm.fit(pd.Series(fbm.simulate(200, 0.6, seed=4)), times=times).smooth()
    assert_array_equal(smoothed.to_frame().index, np.arange(201))
    assert_array_equal(smoothed.to_frame(times=True).index, times)


@pytest.mark.simulation
def test_the_intervals_cover_the_path():
    rng = np.random.default_rng(5)
    path = fbm.simulate(100, 0.7, mu=0.2, size=300, seed=5)
    y = path + rng.normal(0, 0.7, path.shape)
    y[:, 40:50] = np.nan
    smoothed = fbm.fit(y, noise=True, method="reml").smooth(0.95)
    covered = covers((smoothed.lower, smoothed.upper), path)
    for row in (0, 20, 45, 100):  # the noise is barely known from so few values, and its prior errs wide
        assert_rate(covered[:, row], 0.95, errors=3, over=0.02, label=f"row {row}")
