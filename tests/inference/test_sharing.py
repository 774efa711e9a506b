"""What a pool does about series that are short, or that share less than it assumes."""

import numpy as np
import pytest
from particles import fast_and_slow, tracks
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
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@pytest.mark.parametrize(
    ("series", "n", "hurst"), [(2, 300, 0.7), (10, 40, 0.2), (300, 4, 0.5), (100, 8, 0.8)]
)
def test_false_alarms(series, n, hurst):
    y = fbm.simulate(n, hurst, size=(600, series), seed=0)
    found = [fbm.fit(pool, pool=0, method="reml").test_pool() for pool in y]
    sigma, hurst = np.mean([[one.sigma.pvalue < 0.05, one.hurst.pvalue < 0.05] for one in found], axis=0)
    warned = np.mean([one.failure is not None for one in found])
    print(f"sigma {sigma:.3f}, H {hurst:.3f}, warned {warned:.3f}")
    assert 0.025 <= sigma <= 0.075
    assert hurst <= 0.075
    assert warned <= 0.025
