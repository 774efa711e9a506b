"""Intervals: their coverage by simulation, and their exact laws."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from rates import assert_rate, covers
from scipy import stats

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.75, 0.9])
@pytest.mark.parametrize("n", [100, 500])
def test_intervals_cover(n, hurst):
    result = fbm.fit(fbm.simulate(n, hurst, mu=0.3, sigma=2.0, size=6000, seed=n))
    for name, truth in (("mu", 0.3), ("sigma", 2.0), ("hurst", hurst)):
        # The interval of σ is wide for a short series with H near 1: docs/accuracy.md has 97.0%.
        over = 0.02 if (name, n, hurst) == ("sigma", 100, 0.9) else 0
        assert_rate(covers(result.conf_int(name), truth), 0.95, over=over, label=name)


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
    assert_rate(covers(result.conf_int("hurst"), 0.7), 0.95, errors=2.8)
    assert_rate(covers(result.conf_int("noise"), 1.0), 0.95, errors=2.8)
    assert not covers(fbm.fit(y).conf_int("hurst"), 0.7).any()


@pytest.mark.slow
def test_intervals_cover_with_both_gaps_and_noise():
    rng = np.random.default_rng(1)
    y = fbm.simulate(400, 0.7, mu=0.3, sigma=1.5, size=300, seed=rng) + rng.normal(size=(300, 401))
    y[:, rng.random(401) < 0.1] = np.nan
    result = fbm.fit(y, noise=True)
    for name, truth in {"hurst": 0.7, "mu": 0.3, "sigma": 1.5, "noise": 1.0}.items():
        assert_rate(covers(result.conf_int(name), truth), 0.95, errors=2.4, label=name)


def test_intervals_cover_with_a_fifth_missing():
    y = fbm.simulate(150, 0.7, size=(20, 100), seed=0)
    y[np.broadcast_to(np.random.default_rng(0).random((20, 1, 151)) < 0.2, y.shape)] = np.nan
    assert_rate(covers(fbm.fit(y.reshape(-1, 151)).conf_int("hurst"), 0.7), 0.95, errors=3)


def test_known_hurst_gives_the_exact_t_and_chi_square_intervals():
    (mu,), ((variance,),), quadratic, _ = reference.Gaussian(Y, 0.1 * np.arange(201)).gls(0.7)
    result, error = fbm.fit(Y, 0.7, dt=0.1), np.sqrt(quadratic / 199 * variance)
    assert_allclose(result.conf_int("mu", 0.9), stats.t.interval(0.9, 199, mu, error))
    assert_allclose(result.conf_int("sigma2", 0.9), quadratic / stats.chi2.ppf([0.95, 0.05], 199))
    assert result.se("mu") == pytest.approx(error)
    assert (result.conf_int("hurst"), result.se("hurst")) == ((0.7, 0.7), 0)


def test_twenty_points_get_wide_intervals():
    lower, upper = fbm.fit(Y[:20]).conf_int("hurst")
    assert upper - lower > 0.35
