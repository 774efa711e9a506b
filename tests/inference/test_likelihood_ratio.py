import numpy as np
import pytest
import reference
from cases import build
from numpy.testing import assert_allclose
from rates import assert_rate
from scipy import stats

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


def test_the_test_of_no_memory_has_its_size():
    result = fbm.fit(fbm.simulate(100, 0.5, size=8000, seed=0))
    assert_rate(result.test_hurst().pvalue < 0.05, 0.05)


def test_hurst_interval_and_test_invert_the_restricted_likelihood():
    dense, result = reference.Gaussian(Y), fbm.fit(Y, method="reml")

    def restricted(hurst):
        return dense.loglik(hurst, np.sqrt(dense.gls(hurst)[2] / 199), restricted=True)

    assert result.loglik == pytest.approx(restricted(result.hurst), abs=1e-7)
    assert_allclose(
        [2 * (result.loglik - restricted(h)) for h in result.conf_int("hurst")],
        stats.chi2.ppf(0.95, 1),
        rtol=1e-5,
    )
    assert result.test_hurst(0.6).statistic == pytest.approx(2 * (result.loglik - restricted(0.6)))
    bend = (2 * result.loglik - restricted(result.hurst + 1e-3) - restricted(result.hurst - 1e-3)) / 1e-6
    assert result.se("hurst") == pytest.approx(bend**-0.5, rel=0.01)


def test_noise_interval_inverts_the_restricted_likelihood():
    y, options, (dense,), *_ = build({"noise"}, 120)
    result = fbm.fit(y, method="reml", **options)
    upper = result.conf_int("noise")[1]
    peak, _ = reference.maximise(
        lambda u, s: dense.loglik(1 / (1 + np.exp(-u)), s, upper, restricted=True), [1, 1]
    )
    assert 2 * (result.loglik - peak) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
