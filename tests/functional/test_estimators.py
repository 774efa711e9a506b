import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.functional import estimators

DT, N = 0.25, 60
Y = jnp.asarray(fbm.simulate(N, 0.7, mu=0.8, sigma=1.3, dt=DT, seed=1)[1:])
PAPER = {"dt": DT, "origin": 0.0}


def test_vmapped_derivatives_in_hurst_finish_and_match_differences():
    hursts, x = jnp.arange(1, 300) / 300, np.diff(Y)
    first, second = (
        jax.jit(jax.vmap(d(lambda h: fbm.profile_log_likelihood(Y, h))))(hursts)
        for d in (jax.grad, jax.hessian)
    )
    assert np.isfinite([first, second]).all()
    assert hursts[149] == 0.5
    for i in (14, 149, 224, 284):
        below, at, above = (reference.profile(x, float(hursts[i]) + step) for step in (-1e-5, 0, 1e-5))
        assert_allclose(
            [first[i], second[i]],
            [float(above - below) / 2e-5, float(above - 2 * at + below) / 1e-10],
            rtol=1e-5,
        )


@pytest.mark.device
def test_joint_mle_is_differentiable_in_the_data():
    direction = np.random.default_rng(0).normal(size=N)
    above, below = (fbm.fit(Y + step * direction, **PAPER) for step in (1e-3, -1e-3))
    gradient = jax.grad(lambda y: (lambda e: e.hurst + e.sigma2)(fbm.joint_mle(y, **PAPER)))(Y)
    assert gradient @ direction == pytest.approx(
        (above.hurst + above.sigma2 - below.hurst - below.sigma2) / 2e-3, rel=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_joint_mle_equals_fit_where_there_are_edges_and_second_modes():
    y = fbm.simulate(12, np.linspace(0.01, 0.99, 1024).reshape(4, -1), seed=0)
    expected = fbm.fit(y).hurst
    assert (expected == 0.001).any()
    assert_allclose(fbm.joint_mle(y).hurst, expected, atol=1e-6)
    assert fbm.joint_mle(np.arange(1000.0) ** 2).hurst == 0.999


def test_broadcasting_vmap_and_compression_agree():
    y, hursts = jnp.exp(0.1 * fbm.simulate(N, 0.6, size=3, seed=0)), jnp.array([[0.2], [0.8]])
    expected = [fbm.fit(y, float(h), kind="prices", dt=DT).mu for h in hursts[:, 0]]
    small = fbm.compress(y, kind="prices", dt=DT)
    assert_allclose(fbm.mle(small, hursts).mu, expected, rtol=1e-9)
    assert_allclose(jax.vmap(lambda one: fbm.mle(one, 0.2).mu)(small), expected[0], rtol=1e-9)
    assert sum(leaf.size for leaf in jax.tree.leaves(fbm.compress(np.sin(np.arange(10**6))))) < 1000


def test_a_new_length_reuses_the_compiled_core():
    fbm.mle(np.sin(np.arange(200.0)), 0.3)
    compiled = estimators._estimate._cache_size()
    for n in (201, 777, 2000):
        fbm.mle(np.sin(np.arange(float(n))), 0.3)
    assert estimators._estimate._cache_size() == compiled


def test_bad_values_give_nan_or_minus_infinity():
    assert np.isnan(fbm.mle(Y, jnp.array([0.0, 1.0, np.nan])).sigma2).all()
    assert np.isnan([fbm.mle(y, 0.6).loglik for y in (np.ones(N), np.r_[np.nan, Y])]).all()
    assert np.isnan(fbm.mle(-np.exp(Y), 0.6, kind="prices").mu)
    assert_allclose(fbm.log_likelihood(Y, 0.0, jnp.array([-1.0, 1.0]), jnp.array([0.5, 1.5])), -np.inf)


def test_unsigned_integers_do_not_wrap():
    y = np.random.default_rng(0).integers(0, 255, N).astype(np.uint8)
    assert_allclose(
        [fbm.mle(y, 0.3).sigma2, fbm.mle(jnp.asarray(y), 0.3).sigma2], fbm.fit(y.astype(float), 0.3).sigma2
    )


@pytest.mark.device(float32=True)
@pytest.mark.parametrize("n", [100, 100_000])
def test_float32_is_within_a_tenth_of_a_standard_error(n):
    x = fbm.simulate(n, [0.001, 0.02, 0.3, 0.5, 0.9, 0.99], kind="increments", seed=0)
    exact, edge = fbm.fit(x, kind="increments"), np.geomspace(0.001, 0.5, 30)
    with jax.enable_x64(False):
        single = jnp.asarray(x)
        hurst = fbm.joint_mle(single, kind="increments").hurst
        profile = fbm.profile_log_likelihood(single, np.r_[edge, 1 - edge][:, None], kind="increments")
    assert hurst.dtype == np.float32
    assert (abs(np.asarray(hurst) - exact.hurst) < 0.1 * exact.se("hurst")).all()
    assert np.isfinite(profile).all()
