import numpy as np
import pytest
import reference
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
