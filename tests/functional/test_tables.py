import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.likelihood.whole_range import hurst_axis, panel_count

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its range")
EXTREMES = [1e-300, 1e-9, 1e-5, 0.0007, 0.9993, 1 - 1e-5, 1 - 1e-9, 1 - 1e-15]


def exact_profile(x, hurst):
    """The profile log-likelihood by Levinson's recursion, in mpmath's precision."""
    n, power = len(x), [mpmath.mpf(k) ** (2 * hurst) for k in range(len(x) + 1)]
    gamma = [(power[k + 1] - 2 * power[k] + power[abs(k - 1)]) / 2 for k in range(n)]
    phi, variance, log_det, (ones, mixed, own) = [], gamma[0], 0, (0, 0, 0)
    for t in range(n):
        if t:
            reflection = (gamma[t] - mpmath.fdot(phi, gamma[1:t])) / variance
            phi = [reflection, *(a - reflection * b for a, b in zip(phi, phi[::-1], strict=True))]
            variance *= 1 - reflection**2
        one, error = 1 - mpmath.fsum(phi), x[t] - mpmath.fdot(phi, x[:t])
        ones, mixed, own = ones + one**2 / variance, mixed + one * error / variance, own + error**2 / variance
        log_det += mpmath.log(variance)
    return -(n * (mpmath.log(2 * mpmath.pi * (own - mixed**2 / ones) / n) + 1) + log_det) / 2


@pytest.mark.parametrize("n", [3, 148, 149])
@pytest.mark.slow
def test_values_and_two_derivatives_at_extreme_h_and_on_the_panels_edges(n):
    x, axis = fbm.simulate(n, 0.6, kind="increments", seed=0), hurst_axis(panel_count(n))
    hursts, small = (
        np.r_[EXTREMES, axis.coordinate.value(axis.edges[1:-1], None, None)],
        fbm.compress(x, kind="increments"),
    )

    def profile(hurst):
        return fbm.profile_log_likelihood(small, hurst)

    ours = [jax.vmap(f)(hursts) for f in (profile, jax.grad(profile), jax.hessian(profile))]
    with mpmath.workdps(100):
        step, expected = mpmath.mpf(10) ** -30, []
        for hurst in hursts:
            at, next_, last = (exact_profile(x.tolist(), float(hurst) + k * step) for k in range(3))
            expected.append([at, (next_ - at) / step, (last - 2 * next_ + at) / step**2])
    for found, wanted, tolerance in zip(ours, np.array(expected, float).T, (1e-10, 1e-8, 1e-5), strict=True):
        assert_allclose(found, wanted, rtol=tolerance)


@pytest.mark.parametrize("n", [149, 2980, 8192, 8193])
@pytest.mark.slow
def test_awkward_series_against_long_double(n):
    t, white = np.arange(n), np.random.default_rng(0).normal(size=n)
    x = np.array([white.cumsum(), np.sin(2 * np.pi * t / n), (-1.0) ** t, t == 0, np.diff(white, prepend=0)])
    for row, hurst in zip(x, (0.97, 0.9, 1e-5, 0.3, 2e-4), strict=True):
        mean, quadratic, _, _ = map(float, reference.levinson(row, hurst))
        estimate = fbm.mle(jnp.asarray(row), hurst, kind="increments")
        assert estimate.sigma2 == pytest.approx(quadratic / n, rel=1e-9)
        assert estimate.mu == pytest.approx(mean, abs=1e-9 * row.std())


@pytest.mark.slow
@pytest.mark.device
@pytest.mark.parametrize(("n", "count"), [(1024, 2001), (128, 5003)])
def test_large_batches_equal_the_host(n, count):
    y = fbm.simulate(n, np.random.default_rng(0).uniform(0.01, 0.99, count), mu=0.1, seed=0)
    host, known = fbm.fit(y, devices=[]), fbm.fit(y, 0.7, origin=1.0, devices=[])
    for estimate in (jax.jit(jax.vmap(fbm.joint_mle))(y), fbm.joint_mle(y)):
        assert_allclose(estimate.hurst, host.hurst, atol=1e-7, rtol=0)
        assert_allclose(estimate.loglik, host.loglik, atol=1e-7, rtol=0)
    estimate = jax.jit(jax.vmap(lambda row, h: fbm.mle(row, h, origin=1.0), in_axes=(0, None)))(y, 0.7)
    assert_allclose([estimate.mu, estimate.sigma2], [known.mu, known.sigma2], rtol=1e-9, atol=1e-11)
    with jax.enable_x64(False):
        single = np.asarray(fbm.joint_mle(jnp.asarray(np.diff(y)), kind="increments").hurst)
    assert (abs(single - host.hurst) < 0.1 * host.se("hurst")).all()


@pytest.mark.parametrize(
    "options", [{"method": "reml"}, {"drift": False}, {"method": "reml", "drift": False}]
)
@pytest.mark.parametrize("n", [5, 60])
@pytest.mark.filterwarnings("ignore:.*Time runs along")
def test_restricted_and_driftless_fits_equal_the_hosts(n, options):
    rng = np.random.default_rng(0)
    y = fbm.simulate(n, rng.uniform(0.001, 0.999, 2000), mu=rng.choice([0, 1, 100], 2000), dt=0.5, seed=0)
    ours, host = fbm.joint_mle(y, dt=0.5, **options), fbm.fit(y, dt=0.5, **options)
    assert_allclose([ours.hurst, ours.mu, ours.loglik], [host.hurst, host.mu, host.loglik], atol=1e-6, rtol=0)
    assert_allclose(ours.sigma2, host.sigma2, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*Time runs along", "ignore:.*biases maximum likelihood")
def test_vmap_over_the_origin_alone_and_twice_over():
    y, origins = fbm.simulate(20, 0.6, size=(30, 20), seed=0), np.linspace(-1, 1, 600)
    by_origin = jax.vmap(lambda origin: fbm.mle(jnp.asarray(y[0, 0]), 0.6, origin=origin).sigma2)(origins)
    assert_allclose(by_origin, fbm.fit(np.tile(y[0, 0], (600, 1)), 0.6, origin=origins).sigma2, rtol=1e-9)
    assert_allclose(jax.vmap(jax.vmap(fbm.joint_mle), in_axes=1)(y).hurst.T, fbm.fit(y).hurst, atol=1e-6)


def test_an_index_picks_compressed_series():
    y = fbm.simulate(20, 0.6, size=(3, 4), seed=0)
    small, expected = fbm.compress(y, dt=np.array([[1.0], [2], [3]])), fbm.fit(y, 0.6).mu / [[1], [2], [3]]
    assert (small.shape, len(small), small[1].shape) == ((3, 4, 20), 3, (4, 20))
    assert [one.shape for one in small] == [(4, 20)] * 3
    with pytest.raises(TypeError, match="original series"):
        fbm.fit(small)
    for index in (1, (slice(None), 2), (..., np.array([3, 0]))):
        assert_allclose(fbm.mle(small[index], 0.6).mu, expected[index], rtol=1e-9)
    assert (
        fbm.joint_mle(np.empty((0, 20))).hurst.shape == fbm.joint_mle(jnp.empty((0, 20))).hurst.shape == (0,)
    )


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray, fbm.compress])
def test_float32_data_do_not_round_float64_parameters(place):
    y, hurst = fbm.simulate(40, 0.6, seed=0).astype(np.float32), jnp.float64(1 - 1e-9)
    estimate = fbm.mle(place(y), hurst)
    assert estimate.hurst == hurst
    exact = float(reference.profile(np.diff(y.astype(float)), float(hurst)))
    assert estimate.loglik == pytest.approx(exact, abs=1e-4 if place is fbm.compress else 1e-7)
    assert fbm.mle(place(y), 0.6, dt=np.float64(1e-60)).mu.dtype == np.float64
    assert fbm.mle(place(y), 0.6).mu.dtype == np.float32


@pytest.mark.parametrize("dt", [10**12, np.int64(10**12), [1e12, 1e12], pd.Series([10**12] * 2)])
def test_parameters_of_any_type_keep_their_size_in_float32(dt):
    y = fbm.simulate(40, 0.6, size=2, seed=0)
    with jax.enable_x64(False):
        found = [fbm.mle(y, [0.6, 0.6], dt=dt).mu, fbm.mle(fbm.compress(y), 0.6, dt=dt).mu]
        moved = np.asarray(fbm.mle(y + 1e12, 0.6, origin=dt).mu)
    assert_allclose(np.array(found), [fbm.fit(y, 0.6, dt=1e12).mu] * 2, rtol=1e-5)
    assert_allclose(moved, fbm.fit(y + 1e12, 0.6, origin=1e12).mu, rtol=1e-5)


@pytest.mark.slow
def test_joint_mle_has_second_derivatives_in_the_data():
    y, direction = fbm.simulate(40, 0.6, seed=0), np.random.default_rng(0).normal(size=41)
    below, at, above = (
        reference.maximise(
            lambda h, step=step: float(reference.profile(np.diff(y + step * direction), h)), [0.6]
        )[1][0]
        for step in (-0.01, 0, 0.01)
    )
    bend = jax.hessian(lambda step: fbm.joint_mle(y + step * direction).hurst)(0.0)
    assert bend == pytest.approx((above - 2 * at + below) / 1e-4, rel=0.01)


def test_bad_options_are_named():
    with pytest.raises(fbm.InputError, match="method is 'REML'"):
        fbm.joint_mle(np.arange(9.0), method="REML")
    with pytest.raises(fbm.InputError, match="estimate must be"):
        fbm.standard_errors(np.arange(9.0), 0.7)
