import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.kernels import rates
from fbm_jax.likelihood.solvers import spectral
from fbm_jax.likelihood.solvers.fourier import bands, plan


@pytest.mark.parametrize("hurst", [0.001, 0.1, 0.5, 0.8, 0.999])
@pytest.mark.parametrize("n", [2, 3, 5, 64, 67, 97, 1009, 8192])
def test_against_long_double(n, hurst):
    x = 3 + fbm.simulate(n, 0.6, kind="increments", seed=n)
    mean, quadratic, log_det, _ = map(float, reference.levinson(x, hurst))
    loglik = -(n * (np.log(2 * np.pi * quadratic / n) + 1) + log_det) / 2
    fitted, traced = fbm.fit(x, hurst, kind="increments"), fbm.mle(x, hurst, kind="increments")
    assert_allclose([fitted.sigma2, traced.sigma2], quadratic / n, rtol=1e-9)
    assert_allclose([fitted.mu, traced.mu], mean, rtol=1e-9)
    assert_allclose([fitted.loglik, traced.loglik, fitted.profile(hurst)], loglik, atol=1e-6, rtol=0)


def test_bands_in_blocks_against_long_double():
    x = fbm.simulate(
        15_013, 0.9, kind="increments", seed=0
    )  # prime, with a last band that ends inside a block
    assert fbm.fit(x, 0.9, kind="increments").loglik == pytest.approx(
        float(reference.profile(x, 0.9)), abs=1e-6
    )


@pytest.mark.parametrize("n", [1_000_000, 1_100_002])
def test_brownian_motion_is_exact_at_any_length(n):
    x = np.random.default_rng(0).normal(size=n)
    result = fbm.fit(x, 0.5, kind="increments")
    assert_allclose([result.mu, result.sigma2], [x.mean(), x.var()], rtol=1e-11)


def test_caches_stay_bounded_over_many_lengths():
    for n in range(10, 700):
        fbm.fit(np.sin(np.arange(n) ** 2), 0.4)
    for cache in (plan.plan_for, bands.bands, rates.rate_rule):
        assert cache.cache_info().currsize <= 256
    assert spectral._whittle_terms.cache.currsize <= 256
    assert 0 < bands._band.cache.currsize <= 64 * 2**20
    assert 0 < spectral.shared_precision.cache.currsize <= 96 * 2**20
