"""What a pool does about series that are short, or that share less than it assumes."""

import numpy as np
import pytest
import reference
from particles import fast_and_slow, tracks
from rates import assert_rate
from scipy import stats

import fbm_jax as fbm

SHORT = fbm.simulate(8, 0.6, size=2000, seed=0)


def test_by_default_a_pool_of_short_series_is_fitted_by_reml():
    restricted = fbm.fit(SHORT, pool=0, method="reml")
    with pytest.warns(fbm.FitWarning, match="restricted likelihood was used"):
        result = fbm.fit(SHORT, pool=0)
    assert (result.method, result.hurst) == ("reml", restricted.hurst)
    assert result.hurst == pytest.approx(0.6, abs=0.025)
    with pytest.warns(fbm.FitWarning, match='method="reml" gives'):
        assert fbm.fit(SHORT, pool=0, method="ml").hurst < 0.5


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood here")
def test_other_defaults_stay_with_ml():
    long = fbm.simulate(1000, 0.6, size=10, seed=0)
    results = (
        fbm.fit(SHORT[:9]),
        fbm.fit(SHORT[:3], pool=0),
        fbm.fit(SHORT, pool=0, drift=False),
        fbm.fit(long, pool=0),
    )
    assert {result.method for result in results} == {"ml"}


def test_the_test_of_sigma_is_bartletts():
    y = fbm.simulate(60, 0.5, sigma=[1, 1.1, 1.2, 0.95], seed=0)
    found = fbm.fit(y, 0.5, pool=0, method="reml").test_pool()
    assert found.sigma.pvalue == pytest.approx(stats.bartlett(*np.diff(y)).pvalue, rel=1e-3)
    assert np.isnan(found.hurst.pvalue)


def test_fast_and_slow_tracks_do_not_share_sigma():
    with pytest.warns(fbm.FitWarning, match=r"tracks do not share one sigma.*population\(\)"):
        result = fbm.fit_tracks(fast_and_slow(), pooled=True, method="reml")
    assert result.hurst < 0.4
    assert "tend to reverse" not in result.summary()


def test_unequal_exponents_are_found():
    y = fbm.simulate(400, [0.4, 0.6], size=(3, 2), seed=0)
    with pytest.warns(fbm.FitWarning, match="do not share one H"):
        fbm.fit(y, pool=(0, 1), method="reml")


def test_a_coordinate_in_another_unit_is_found():
    table = tracks(100, 15)
    with pytest.warns(fbm.FitWarning, match="coordinates of a track do not share one sigma"):
        fbm.fit_tracks(table.assign(y=3 * table.y), method="reml")


def test_the_residuals_of_short_pooled_series_are_checked_together():
    sharp, blurred = (
        " ".join(
            fbm.fit_tracks(tracks(500, 12, exposure=exposure), pooled=True, method="reml").summary().split()
        )
        for exposure in (0, 1)
    )
    assert "no evidence against the model" in sharp
    assert "correlation is left in the residuals. Try noise=True and the camera's exposure" in blurred


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:The pooled series do not share one (sigma|H)")
@pytest.mark.parametrize(
    ("series", "n", "hurst"), [(2, 300, 0.7), (10, 40, 0.2), (300, 4, 0.5), (100, 8, 0.8)]
)
def test_false_alarms(series, n, hurst):
    y = fbm.simulate(n, hurst, size=(600, series), seed=0)
    found = [fbm.fit(pool, pool=0, method="reml").test_pool() for pool in y]
    assert_rate([one.sigma.pvalue < 0.05 for one in found], 0.05, errors=2.8)
    assert_rate([one.hurst.pvalue < 0.05 for one in found], 0.05, errors=2.8)
    assert_rate([one.failure is not None for one in found], 0.01)  # two tests, each at 0.005


@pytest.mark.parametrize("dt", [1, 0.01])
def test_unequal_exponents_are_not_blamed_on_sigma(dt):
    y = fbm.simulate(100, [0.3, 0.8, 0.3, 0.8], dt=dt, seed=0)
    with pytest.warns(fbm.FitWarning, match="do not share one H"):
        found = fbm.fit(y, pool=0, dt=dt, method="reml").test_pool()
    assert found.failure == "hurst"
    assert found.sigma.pvalue > 0.05


@pytest.mark.slow
def test_with_unequal_exponents_the_test_of_sigma_is_the_likelihood_ratio():
    y = fbm.simulate(120, [0.25, 0.8], sigma=[1.5, 1], dt=0.1, seed=0)
    first, second = (reference.Gaussian(one, 0.1 * np.arange(121)) for one in y)

    def loglik(first_hurst, second_hurst, first_sigma, second_sigma):
        return first.loglik(first_hurst, first_sigma, restricted=True) + second.loglik(
            second_hurst, second_sigma, restricted=True
        )

    own = reference.maximise(loglik, [0.25, 0.8, 1.5, 1])[0]
    shared = reference.maximise(lambda a, b, sigma: loglik(a, b, sigma, sigma), [0.25, 0.8, 1.2])[0]
    with pytest.warns(fbm.FitWarning, match="do not share one H"):
        found = fbm.fit(y, pool=0, dt=0.1, method="reml").test_pool()
    assert found.sigma.statistic == pytest.approx(2 * (own - shared), abs=0.1)


@pytest.mark.simulation
@pytest.mark.parametrize("dt", [1, 0.01])
@pytest.mark.parametrize(("series", "n"), [(2, 5000), (6, 400), (100, 20)])
def test_the_blame_falls_on_what_differs(series, n, dt):
    def pool_tests(hurst, sigma):
        y = fbm.simulate(
            n, np.resize(hurst, series), sigma=np.resize(sigma, series), dt=dt, size=(50, series), seed=0
        )
        with pytest.warns(fbm.FitWarning, match="do not share one (sigma|H)"):
            return [fbm.fit(pool, pool=0, dt=dt, method="reml").test_pool() for pool in y]

    of_hurst, of_sigma = pool_tests([0.3, 0.8], 1.0), pool_tests(0.5, [1, 1.6])
    assert np.mean([one.failure == "hurst" for one in of_hurst]) >= 0.9
    assert_rate([one.sigma.pvalue < 0.05 for one in of_hurst], 0.05, errors=3)
    assert np.mean([one.failure == "sigma" for one in of_sigma]) >= 0.96
