import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.data.sample import Layout, Sample
from fbm_jax.likelihood.solvers import spectral
from fbm_jax.likelihood.solvers.dense import DenseSolver
from fbm_jax.likelihood.solvers.fourier import bands, plan
from fbm_jax.likelihood.solvers.gaps import GapSolver
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.process.model import CovarianceModel, Point

MODEL = CovarianceModel()
ROW = np.array([0])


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


@given(
    n=st.integers(8, 300),
    hurst=st.floats(0.001, 0.999),
    ratio=st.sampled_from([0.0, 0.01, 30.0]),
    drift=st.booleans(),
    covariates=st.integers(0, 2),
    holes=st.sampled_from([None, "path", "increments"]),
)
def test_fast_solvers_equal_the_dense_one(n, hurst, ratio, drift, covariates, holes):
    rng = np.random.default_rng(n)
    kept = np.sort(rng.choice(n + n // 3, n + 1, replace=False))
    layout = (
        Layout(n)
        if holes is None
        else Layout.from_spans(kept[:-1], kept[1:] if holes == "path" else kept[:-1] + 1)
    )
    sample = Sample(layout, rng.normal(size=(1, n)), rng.normal(size=(covariates, n)), drift)
    fast, dense = (
        (SpectralSolver if layout.edges is None else GapSolver)(sample, MODEL),
        DenseSolver(sample, MODEL),
    )
    grid, x = Point(np.array([hurst]), np.array([ratio])), sample.increments[0]
    point = grid.take(0)
    for ours, expected in zip(fast.gls(grid, ROW), dense.gls(grid, ROW), strict=True):
        assert_allclose(ours, expected, rtol=1e-8, atol=1e-9)
    assert_allclose(fast.innovations(point, x, None), dense.innovations(point, x, None), atol=1e-8)
    assert_allclose(fast.conditionals(point, x), dense.conditionals(point, x), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("hurst", [0.02, 0.98])
def test_dense_solver_with_tiny_spans_far_apart(hurst):
    times = np.array([0, 1e-6, 1, 4000, 4000 + 1e-5, 4001, 9000])
    with mpmath.workdps(60):
        power = [
            [abs(mpmath.mpf(s) - mpmath.mpf(t)) ** (2 * mpmath.mpf(hurst)) for s in times] for t in times
        ]
        rows = [
            [(power[i + 1][j] + power[i][j + 1] - power[i][j] - power[i + 1][j + 1]) / 2 for i in range(6)]
            for j in range(6)
        ]
        expected = float(mpmath.log(mpmath.det(mpmath.matrix(rows))))
    sample = Sample(Layout.from_spans(times[:-1], times[1:]), np.ones((1, 6)), np.empty((0, 6)), False)
    assert DenseSolver(sample, MODEL).gls(Point.at(np.array([hurst])), ROW).log_det[0] == pytest.approx(
        expected, abs=1e-9
    )


def test_caches_stay_bounded_over_many_lengths():
    for n in range(10, 700):
        fbm.fit(np.sin(np.arange(n) ** 2), 0.4)
    for cache in (plan.plan_for, bands.bands, spectral._whittle_terms):
        assert cache.cache_info().currsize <= 256
    assert 0 < bands._band.cache.currsize <= 64 * 2**20
    assert 0 < spectral._shared_precision.cache.currsize <= 96 * 2**20
