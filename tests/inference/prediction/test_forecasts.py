import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from conditioning import STEPS, record, records
from hypothesis import given, settings
from hypothesis import strategies as st
from notes import warns_of
from numpy.testing import assert_allclose
from rates import assert_rate, covers
from scipy import stats

import fbm_jax as fbm


@pytest.mark.parametrize(
    ("known", "runs", "note"), [(0.75, 4000, None), (None, 400, "biases maximum likelihood")]
)
@pytest.mark.slow
def test_forecast_intervals_cover(known, runs, note):
    y = fbm.simulate(80, 0.75, mu=0.2, size=runs, seed=1)
    with warns_of(note):
        forecast = fbm.fit(y[:, :61], known).forecast(20)
    covered = covers((forecast.lower, forecast.upper), y[:, 61:])
    for step in (1, 5, 20):
        assert_rate(covered[:, step - 1], 0.95, errors=3, label=f"step {step}")


def test_forecasts_of_prices_are_log_normal():
    y = fbm.simulate(100, 0.6, sigma=0.1, seed=0)
    log, price = fbm.fit(y).forecast(4), fbm.fit(np.exp(y), kind="prices").forecast(4)
    law = stats.lognorm(log.sd, scale=np.exp(log.mean))
    assert_allclose(price, [law.mean(), law.std(), np.exp(log.lower), np.exp(log.upper)], rtol=1e-6)


def dense_forecast(result, y, times, kind, steps, errors):
    """Condition the next values on the observed increments, with the drift's error included."""
    seen = np.isfinite(y)
    times = np.append(times, times[-1] + np.median(np.diff(times)) * np.arange(1, steps + 1))
    if errors is not None:
        errors = np.append(errors, np.full(steps, np.median(errors[seen])))
    dense = reference.Gaussian(np.append(y, np.zeros(steps)), times, kind, errors=errors)
    whole = dense.covariance(result.hurst, result.sigma, result.noise)
    past, future = slice(None, -steps), slice(-steps, None)
    weights = np.linalg.solve(whole[past, past], whole[past, future]).T
    x, lengths = dense.x[past], dense.design[:, 0]
    solved = np.linalg.solve(whole[past, past], lengths[past])
    precision, pull = solved @ lengths[past], lengths[future] - weights @ lengths[past]
    mean = weights @ x + pull * (solved @ x) / precision
    covariance = whole[future, future] - weights @ whole[past, future] + np.outer(pull, pull) / precision
    if kind == "path":
        mean, covariance = y[seen][-1] + mean.cumsum(), covariance.cumsum(axis=0).cumsum(axis=1)
    return mean, np.sqrt(covariance.diagonal())


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    count=st.sampled_from([14, 30, 62, 126]),  # the future crosses a power of two, where rounding changes
    kind=st.sampled_from(["path", "increments"]),
    hurst=st.sampled_from([0.001, 0.05, 0.7]),
    noise=st.sampled_from(["none", "equal", "unequal"]),
    last_gaps=st.integers(0, 2),
)
def test_a_forecast_at_uneven_times_is_the_dense_one(seed, count, kind, hurst, noise, last_gaps):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.2, 1.8, count + (kind == "increments")))
    y = rng.normal(size=count).cumsum()
    y[count - last_gaps :] = np.nan
    errors = rng.uniform(0.5, 2, count) if noise == "unequal" else None
    result = fbm.fit(y, hurst, kind=kind, times=times, noise=float(noise != "none"), errors=errors)
    forecast = result.forecast(20)
    mean, sd = dense_forecast(result, y, times, kind, 20, errors)
    assert_allclose(forecast.sd, sd, rtol=1e-6)
    assert_allclose(forecast.mean, mean, atol=1e-6 * sd.max())


@settings(max_examples=60)
@given(records)
def test_the_mean_and_the_covariance_are_those_of_dense_conditioning(options):
    result, exog, mean, cov, noise = record(**options)
    forecast = result.forecast(STEPS, None, exog=exog)
    cov = cov[-STEPS:, -STEPS:] + noise
    sd = np.sqrt(cov.diagonal())
    assert_allclose(forecast.sd, sd, rtol=1e-8)
    assert_allclose((forecast.mean - mean[-STEPS:]) / sd, 0, atol=1e-8)
    assert_allclose((forecast.cov - cov) / np.outer(sd, sd), 0, atol=1e-8)
    assert np.isnan([forecast.lower, forecast.upper]).all()


def test_a_long_horizon_is_that_of_dense_conditioning():
    y = fbm.simulate(150, 0.8, mu=0.3, seed=2)
    result = fbm.fit(y, 0.8, noise=0.2)
    mean, sd = dense_forecast(result, y, np.arange(151.0), "path", 600, None)
    forecast = result.forecast(600)
    assert_allclose(forecast.sd, sd, rtol=1e-8)
    assert_allclose((forecast.mean - mean) / sd, 0, atol=1e-8)
    assert_allclose(forecast.cov.diagonal(), sd**2, rtol=1e-8)


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_with_lags_the_covariance_has_the_variances_on_its_diagonal(kind):
    x = fbm.simulate(400, 0.6, ar=[0.5, -0.2], seed=3, kind=kind)
    forecast = fbm.fit(x, 0.6, kind=kind, ar=2).forecast(150)
    assert_allclose(forecast.cov.diagonal(), forecast.sd**2, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"hurst": np.linspace(0.5, 0.6, 200)}])
def test_a_crowd_that_shares_nodes_gets_what_each_series_would_alone(options):
    y = fbm.simulate(150, 0.55, size=200, seed=4) + np.random.default_rng(4).normal(0, 0.2, (200, 151))
    result = fbm.fit(y, method="reml", **options)
    forecast, residuals = result.forecast(5, None), result.residuals()
    for i in (0, 77, 199):
        alone = result.series(i).forecast(5, None)
        assert_allclose((forecast.mean[i] - alone.mean) / alone.sd, 0, atol=1e-8)
        assert_allclose(forecast.sd[i], alone.sd, rtol=1e-8)
        assert_allclose(forecast.cov[i], alone.cov, rtol=1e-8)
        assert_allclose(residuals[i], result.series(i).errors(), atol=1e-8)


def test_the_covariance_of_prices_is_log_normal():
    y = fbm.simulate(100, 0.6, sigma=0.1, seed=0)
    result = fbm.fit(np.exp(y), kind="prices")
    forecast, futures = result.forecast(3), result.simulate(3, 100_000, seed=0, plug_in=True)
    assert_allclose(forecast.cov.diagonal(), forecast.sd**2, rtol=1e-8)
    assert_allclose(np.cov(futures.T), forecast.cov, rtol=0.02)


@pytest.mark.parametrize("expanding", [False, True])
def test_each_window_forecasts_as_a_fit_of_its_rows_would(expanding):
    rng = np.random.default_rng(5)
    exog = rng.normal(size=(140, 1))
    dates = pd.bdate_range("2020-01-01", periods=140)
    y = pd.Series(fbm.simulate(139, 0.4, seed=5) + 2 * exog[:, 0], dates)
    options = {"method": "reml", "exog": exog}
    forecast = fbm.rolling(y, 120, step=6, expanding=expanding, **options).forecast(4)
    for window, end in enumerate([120, 126, 132]):
        rows = slice(0 if expanding else end - 120, end)
        alone = fbm.fit(y[rows], **options | {"exog": exog[rows]}).forecast(4, exog=exog[end : end + 4])
        assert_allclose(np.array(forecast)[:, window], alone, atol=1e-5)
        assert list(forecast.times[window]) == list(dates[end : end + 4])
    # Only two rows follow the last window.
    assert np.isfinite(np.array(forecast)[:, 3, :2]).all()
    assert np.isnan(np.array(forecast)[:, 3, 2:]).all()


def test_each_series_may_have_its_own_future_covariates():
    rng = np.random.default_rng(6)
    exog, future = rng.normal(size=(201, 1)), rng.normal(size=(2, 3, 1))
    result = fbm.fit(fbm.simulate(200, 0.6, size=2, seed=6) + exog.T, 0.6, exog=exog)
    for i, mean in enumerate(result.forecast(3, exog=future.tolist()).mean):
        assert_allclose(mean, result.forecast(3, exog=future[i]).mean[i])
    with pytest.raises(fbm.InputError, match=r"for each series its own: \(2, 4, 1\)"):
        result.forecast(4, exog=future)


def test_future_covariates_that_cannot_be_used_are_refused():
    rng = np.random.default_rng(6)
    y, exog = fbm.simulate(209, 0.6, seed=6), rng.normal(size=210)
    with pytest.raises(fbm.InputError, match="No step after any window falls on a row"):
        fbm.rolling(y, 200, step=5, hurst=0.6, times=rng.uniform(0.5, 1.5, 210).cumsum(), exog=exog).forecast(
            3
        )
    with pytest.raises(fbm.InputError, match="no covariates"):
        fbm.fit(y).forecast(3, exog=exog[:3])


def test_prices_beyond_the_range_of_floats_are_infinite_without_a_warning():
    result = fbm.fit(np.exp(fbm.simulate(200, 0.7, mu=1, seed=1)), kind="prices")
    forecast = result.forecast(1000, None)
    assert np.isposinf([forecast.sd[-1], forecast.cov[-1, -1], result.simulate(1000, 50).max()]).all()


def test_a_forecast_is_a_tuple_of_four_whose_details_survive_pickling():
    y = pd.Series(fbm.simulate(199, 0.6, seed=7), pd.date_range("2000-01-01", periods=200, freq="MS"))
    forecast = fbm.fit(y).forecast(2)
    copy = pickle.loads(pickle.dumps(forecast))
    assert len(copy) == 4
    assert list(copy.times) == [pd.Timestamp("2016-09-01"), pd.Timestamp("2016-10-01")]
    assert_allclose(copy.cov, forecast.cov)
    assert list(forecast.to_frame()) == ["mean", "sd", "lower", "upper"]
    assert list(forecast.to_frame(times=True)["time"]) == list(copy.times)
    with pytest.raises(fbm.InputError, match="Call forecast again"):
        _ = forecast._replace(sd=0).cov


def test_a_backtest_of_realised_variance_beats_har(published):
    """The figures are those of Gatheral, Jaisson and Rosenbaum's comparison, on this file."""
    y = np.log(fbm.read_table(published / "spx2_rv.csv").iloc[:, -1].dropna().to_numpy())
    means = fbm.rolling(y, 500, drift=False).forecast(20, None).mean
    for days, har in {1: 0.298, 5: 0.416, 20: 0.627}.items():
        actual = y[499 + days :]
        assert np.mean((means[: len(actual), days - 1] - actual) ** 2) / actual.var() < har
