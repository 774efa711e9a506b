"""`exposure`, against fBm that is sampled finely and then averaged."""

from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose
from rates import assert_rate, covers
from scipy import stats

import fbm_jax as fbm


def averaged_covariance(frames, hurst, exposure, samples):
    """That of the differences between means of so many samples in each frame's exposure."""
    times = 1 + frames[:, None] + exposure * (np.arange(samples) + 0.5) / samples
    fine = reference.path_covariance(times.ravel(), hurst).reshape(times.shape * 2)
    return np.diff(np.diff(fine.mean(axis=(1, 3)), axis=0), axis=1)


def in_the_limit(frames, hurst, exposure):
    """Extrapolate. The errors go as the samples to the powers −1 − 2H and −2."""
    values = [averaged_covariance(frames, hurst, exposure, samples) for samples in (20, 40, 80)]
    for power in (1 + 2 * hurst, 2):
        values = [(2**power * fine - rough) / (2**power - 1) for rough, fine in pairwise(values)]
    return values[0]


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
@pytest.mark.parametrize("hurst", [0.1, 0.25, 0.75])
@pytest.mark.parametrize(("exposure", "noise", "gaps"), [(1.0, 0.0, []), (0.4, 0.3, [3, 4, 11])])
def test_the_likelihood_is_that_of_averaged_samples(hurst, exposure, noise, gaps):
    y = fbm.simulate(19, hurst, exposure=exposure, seed=0)
    y[gaps] = np.nan
    result, frames = fbm.fit(y, hurst, exposure=exposure, noise=noise), np.flatnonzero(np.isfinite(y))
    difference = np.diff(np.eye(len(frames)), axis=0)
    covariance = result.sigma2 * in_the_limit(frames, hurst, exposure) + noise**2 * difference @ difference.T
    expected = stats.multivariate_normal(result.mu * np.diff(frames), covariance).logpdf(np.diff(y[frames]))
    assert result.loglik == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "paxson"])
def test_means_of_brownian_motion_have_workings_correlation(method):
    """Working (1960): their differences have ⅔ of the variance, and correlate by ¼ at the first lag alone."""
    x = fbm.simulate(2000, 0.5, sigma=2.0, exposure=1, kind="increments", size=200, seed=0, method=method)
    covariances = [np.mean(x[:, lag:] * x[:, : 2000 - lag]) for lag in range(3)]
    assert_allclose(covariances, [8 / 3, 2 / 3, 0], atol=0.02)


def test_every_entry_point_finds_the_sharp_path_behind_block_means():
    y = fbm.simulate(2000 * 200 - 1, 0.3, dt=0.5 / 200, sigma=2.0, seed=1).reshape(-1, 200).mean(axis=1)
    options = {"dt": 0.5, "exposure": 1}
    result = fbm.fit(y, **options)
    assert fbm.fit(y, dt=0.5).hurst > 0.42
    assert_allclose([result.hurst, result.sigma / 2], [0.3, 1], atol=0.04)
    assert "exposure = 1" in result.summary()
    assert fbm.posterior(y, **options).mean("hurst") == pytest.approx(result.hurst, abs=0.003)
    assert fbm.rolling(y, 2000, **options).hurst[0] == pytest.approx(result.hurst)
    assert fbm.fit([y] * 2, devices=jax.devices(), **options).hurst[0] == pytest.approx(result.hurst)
    table = pd.DataFrame({"particle": 0, "frame": np.arange(2000), "x": y})
    assert fbm.fit_tracks(table, **options).hurst[0] == pytest.approx(result.hurst)


def test_blur_is_not_taken_for_memory():
    y = fbm.simulate(500, 0.5, exposure=1, seed=0)
    assert fbm.compare(y).attrs["probabilities"]["memory"] > 0.99
    assert fbm.compare(y, exposure=1).attrs["probabilities"]["memory"] < 0.3


@pytest.mark.slow
def test_nuts_agrees_with_quadrature():
    y = fbm.simulate(200, 0.3, exposure=1, seed=0) + 0.2 * np.random.default_rng(0).normal(size=201)
    exact = fbm.posterior(y, exposure=1, noise=0.2)
    draws = fbm.sample_posterior(y, exposure=1, noise=0.2, target_accept=0.97).posterior["hurst"]
    assert float(draws.mean()) == pytest.approx(exact.mean("hurst"), abs=0.1 * exact.sd("hurst"))


def test_monthly_means_may_have_dates():
    y, months = fbm.simulate(239, 0.4, exposure=1, seed=0), pd.date_range("2000-01", periods=240, freq="MS")
    assert fbm.fit(y, times=months, exposure=1).hurst == pytest.approx(fbm.fit(y, exposure=1).hurst)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": 20}, "share of a step"),
        ({"exposure": -0.1}, "share of a step"),
        ({"exposure": True}, "real number"),
        ({"exposure": 0.5, "times": np.sqrt(np.arange(9.0))}, "whole multiples"),
        ({"exposure": 0.5, "times": [0, 10, 21, 30, 40, 49, 60, 70, 80]}, "whole multiples"),
    ],
)
def test_an_exposure_that_means_nothing_is_refused(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(fbm.simulate(8, 0.5, seed=0), **options)


@pytest.mark.simulation
@pytest.mark.parametrize("hurst", [0.25, 0.75])
@pytest.mark.parametrize("n", [100, 500])
def test_intervals_cover_with_the_shutter_always_open(hurst, n):
    frames = np.arange(n + 1.0)
    factor = np.linalg.cholesky(reference.Gaussian(frames, exposure=1).covariance(hurst))
    x = np.random.default_rng(n).normal(size=(4000, n)) @ factor.T
    limits = fbm.fit(x, kind="increments", exposure=1, method="reml").conf_int("hurst")
    assert_rate(covers(limits, hurst), 0.95)
