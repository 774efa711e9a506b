"""The paper's theorems, and the coverage of the intervals, by simulation."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import fbm_jax as fbm
from fbm_jax.estimation.laws import chi_square_tail, student_cdf

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


def coverage(limits, truth):
    return np.mean((limits[0] <= truth) & (truth <= limits[1]), axis=0)


@pytest.mark.parametrize("hurst", [0.25, 0.75])
def test_moments_of_the_closed_forms(hurst):
    n, runs, times = 20, 100_000, 0.5 * np.arange(1, 21)
    result = fbm.fit(fbm.simulate(n, hurst, mu=0.8, sigma=1.5, dt=0.5, size=runs, seed=0), hurst, dt=0.5)
    variance = 2.25 / (times @ np.linalg.solve(reference.path_covariance(times, hurst), times))
    assert result.mu.mean() == pytest.approx(0.8, abs=4 * np.sqrt(variance / runs))
    assert result.mu.var() == pytest.approx(variance, rel=0.02)
    assert result.sigma2.mean() == pytest.approx(2.25 * (n - 1) / n, rel=0.004)
    assert result.sigma2.var() == pytest.approx(2 * (n - 1) * 2.25**2 / n**2, rel=0.02)


def test_normal_limits():
    n, times = 2000, np.arange(1.0, 2001)
    result = fbm.fit(fbm.simulate(n, 0.7, mu=0.8, size=1500, seed=0), 0.7)
    information = times @ np.linalg.solve(reference.path_covariance(times, 0.7), times)
    assert stats.kstest(np.sqrt(information) * (result.mu - 0.8), "norm").pvalue > 0.01
    assert stats.kstest(np.sqrt(n / 2) * (result.sigma2 - 1), "norm").pvalue > 0.01


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.75, 0.9])
@pytest.mark.parametrize("n", [100, 500])
def test_intervals_cover(n, hurst):
    result = fbm.fit(fbm.simulate(n, hurst, mu=0.3, sigma=2.0, size=6000, seed=n))
    for name, truth in (("mu", 0.3), ("sigma", 2.0), ("hurst", hurst)):
        assert 0.935 <= coverage(result.conf_int(name), truth) <= 0.98, name


def test_sigma_interval_when_h_nearly_fixes_it():
    """With dt far from 1, σ is almost a function of H, and a coarse mixture would be a staircase."""
    y, hursts = fbm.simulate(300, 0.6, dt=1e-9, seed=0), np.linspace(0.4, 0.85, 1500)
    weights = np.exp(fbm.fit(y, method="reml").profile(hursts) - fbm.fit(y, method="reml").loglik)
    quadratic = 300 * fbm.mle(y, hursts, dt=1e-9).sigma2
    below = [
        np.average(stats.chi2.sf(quadratic / limit**2, 299), weights=weights)
        for limit in fbm.fit(y, dt=1e-9).conf_int("sigma")
    ]
    assert_allclose(below, [0.025, 0.975], atol=1e-4)


def test_intervals_cover_with_noise_as_large_as_a_step():
    y = fbm.simulate(500, 0.7, size=600, seed=0) + np.random.default_rng(0).normal(size=(600, 501))
    result = fbm.fit(y, noise=True)
    assert 0.925 <= coverage(result.conf_int("hurst"), 0.7) <= 0.98
    assert 0.925 <= coverage(result.conf_int("noise"), 1.0) <= 0.98
    assert coverage(fbm.fit(y).conf_int("hurst"), 0.7) == 0


def test_intervals_cover_with_a_fifth_missing():
    y = fbm.simulate(150, 0.7, size=(20, 100), seed=0)
    y[np.broadcast_to(np.random.default_rng(0).random((20, 1, 151)) < 0.2, y.shape)] = np.nan
    assert 0.935 <= coverage(fbm.fit(y.reshape(-1, 151)).conf_int("hurst"), 0.7) <= 0.97


@pytest.mark.parametrize(("known", "runs"), [(0.75, 4000), (None, 400)])
def test_forecast_intervals_cover(known, runs):
    y = fbm.simulate(80, 0.75, mu=0.2, size=runs, seed=1)
    forecast = fbm.fit(y[:, :61], known).forecast(20)
    assert_allclose(
        coverage((forecast.lower, forecast.upper), y[:, 61:])[[0, 4, 19]],
        0.95,
        atol=3 * np.sqrt(0.95 * 0.05 / runs),
    )


def test_the_test_of_no_memory_has_its_size():
    assert np.mean(
        fbm.fit(fbm.simulate(100, 0.5, size=8000, seed=0)).test_hurst().pvalue < 0.05
    ) == pytest.approx(0.05, abs=0.008)


def test_diagnostics_reject_five_percent_of_true_series():
    tests = fbm.fit(fbm.simulate(300, np.linspace(0.2, 0.85, 1500), seed=0)).diagnostics()
    for pvalues in (tests.pvalue, *(test.pvalue for test in tests)):
        assert 0.03 <= np.mean(pvalues < 0.05) <= 0.075


@pytest.mark.parametrize("df", [5, 100, 10**6])
def test_fast_distribution_functions(df):
    p = np.linspace(1e-4, 1 - 1e-4, 200)[None]
    assert_allclose(student_cdf(stats.t.ppf(p, df), np.array([df])), p, atol=3e-6, rtol=0)
    assert_allclose(chi_square_tail(stats.chi2.isf(p, df), np.array([df])), p, atol=3e-6, rtol=0)
