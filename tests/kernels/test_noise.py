"""`noise_on`, against the dense covariance."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm

X = 1 + fbm.simulate(300, 0.9, kind="increments", seed=1) + 0.6 * np.random.default_rng(1).normal(size=300)
ON_VALUES = {"kind": "increments", "noise": True, "noise_on": "increments"}


@pytest.mark.parametrize("gaps", [[], [0, 17, 18, 200]])
def test_a_fit_reaches_the_dense_maximum_of_fgn_plus_white_noise(gaps):
    x = np.where(np.isin(np.arange(300), gaps), np.nan, X)
    dense, result = reference.Gaussian(x, kind="increments", errors=np.ones(300)), fbm.fit(x, **ON_VALUES)
    best, where = reference.maximise(dense.loglik, [0.85, 0.9, 0.5])
    assert result.loglik == pytest.approx(best, abs=1e-6)
    assert_allclose([result.hurst, result.sigma, result.noise], where, atol=1e-4)


def test_a_forecast_is_of_a_value_with_its_noise():
    result = fbm.fit(X, 0.9, **ON_VALUES | {"noise": 0.6, "drift": False})
    whole = result.sigma2 * reference.fgn_covariance(302, 0.9) + 0.36 * np.eye(302)
    weights = np.linalg.solve(whole[:300, :300], whole[:300, 300:]).T
    variances = (whole[300:, 300:] - weights @ whole[:300, 300:]).diagonal()
    assert_allclose(result.forecast(2)[:2], [weights @ X, np.sqrt(variances)], rtol=1e-6)


def test_the_noise_is_on_the_path_unless_asked_and_the_summary_says_which():
    default = fbm.fit(X, 0.9, kind="increments", noise=True)
    dense = reference.Gaussian(X, kind="increments")
    assert default.loglik == pytest.approx(dense.loglik(0.9, default.sigma, default.noise))
    assert "noise on the path, which is the running sum" in " ".join(default.summary().split())
    assert "noise on the increments" in " ".join(fbm.fit(X, 0.9, **ON_VALUES).summary().split())


def test_a_path_may_have_noisy_steps():
    result = fbm.fit(np.append(0, X.cumsum()), **ON_VALUES | {"kind": "path"})
    assert result.loglik == pytest.approx(fbm.fit(X, **ON_VALUES).loglik)
