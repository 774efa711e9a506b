import numpy as np
import pytest
from conditioning import STEPS, record, records
from hypothesis import given, settings
from notes import warns_of
from numpy.testing import assert_allclose, assert_array_equal
from rates import assert_rate, covers

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.2, size=3, seed=0)


@settings(max_examples=15)
@given(records)
def test_futures_at_the_estimates_have_the_dense_law(options):
    result, exog, mean, cov, noise = record(**options)
    futures = result.simulate(STEPS, 40_000, seed=1, exog=exog, plug_in=True)
    white = np.linalg.solve(np.linalg.cholesky(cov[-STEPS:, -STEPS:] + noise), (futures - mean[-STEPS:]).T)
    assert_allclose(white.mean(axis=1), 0, atol=4.5 / 200)
    assert_allclose(np.cov(white), np.eye(STEPS), atol=4.5 * np.sqrt(2) / 200)


@pytest.mark.parametrize("options", [{}, {"hurst": 0.7}, {"noise": True}, {"noise": 0.3}, {"ar": 1}])
def test_the_futures_fill_the_intervals_of_the_forecast(options):
    with warns_of("second mode" if "ar" in options else None):
        result = fbm.fit(Y[0, :25] if "hurst" in options else Y[0], method="reml", **options)
    forecast, futures = result.forecast(60), result.simulate(60, 30_000, seed=2)
    for step in (0, 59):
        assert_rate(futures[:, step] < forecast.lower[step], 0.025)
        assert_rate(futures[:, step] > forecast.upper[step], 0.025)


def test_a_seed_settles_the_futures_and_each_series_has_its_own():
    result = fbm.fit(np.array([Y[0], Y[0], Y[1]]))
    futures = result.simulate(4, 5, seed=0)
    assert futures.shape == (3, 5, 4)
    assert_array_equal(futures, result.simulate(4, 5, 0))
    assert len(np.unique([futures, result.simulate(4, 5, seed=1)])) == 2 * futures.size
    assert_allclose(futures[0], fbm.fit(Y[0]).simulate(4, 5, seed=0), rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0, 5), "steps"), ((3, 0), "size"), ((3, 5, -1), "seed"), ((10**5, 10**6), "fewer futures")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(Y[0]).simulate(*arguments)


@pytest.mark.simulation
def test_an_interval_for_a_sum_of_future_variances_covers():
    log_variance = fbm.simulate(220, 0.15, sigma=0.4, size=1000, seed=3)
    futures = fbm.fit(log_variance[:, :201], drift=False).simulate(20, 400, seed=3)
    limits = np.quantile(np.exp(futures).sum(axis=2), [0.025, 0.975], axis=1, method="weibull")
    assert_rate(covers(limits, np.exp(log_variance[:, 201:]).sum(axis=1)), 0.95)
