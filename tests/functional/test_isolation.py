"""A series that has no answer must leave the values and the gradients of the others alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

pytestmark = [pytest.mark.device, pytest.mark.slow]

N = 61
GOOD = fbm.simulate(N, [0.3, 0.6, 0.8], mu=0.2, kind="increments", seed=0)
ONE_SPOILED = np.arange(N) == 9
# Rounding makes the mean of the second differ from its values.
BAD = np.array(
    [np.full(N, 2.0), np.full(N, 0.1), *(np.where(ONE_SPOILED, v, GOOD[0]) for v in (np.nan, np.inf))]
)


def errors(y, hurst, dt):
    estimate = fbm.joint_mle(y, dt=dt, kind="increments")
    return sum(fbm.standard_errors(y, estimate, dt=dt, kind="increments"))


def density_at_the_estimate(y, hurst, dt):
    estimate = fbm.mle(y, hurst, dt=dt, kind="increments")
    return fbm.log_likelihood(y, estimate.mu, estimate.sigma2**0.5, hurst, dt=dt, kind="increments")


def mean_of_the_finite(values):
    return jnp.nanmean(jnp.where(jnp.isfinite(values), values, jnp.nan))


@pytest.mark.parametrize(
    "function",
    [
        lambda y, hurst, dt: sum(fbm.mle(y, hurst, dt=dt, kind="increments")),
        lambda y, hurst, dt: sum(fbm.joint_mle(y, dt=dt, kind="increments")),
        jax.vmap(lambda y, h, dt: sum(fbm.joint_mle(y, dt=dt, kind="increments")), (0, None, None)),
        errors,
        density_at_the_estimate,
    ],
    ids=["mle", "joint_mle", "vmap", "standard_errors", "log_likelihood"],
)
def test_shared_parameters_get_the_gradient_of_the_good_series_alone(function):
    def loss(parameters, y):
        gain, hurst, dt = parameters
        return mean_of_the_finite(function(y + gain * jnp.where(y == y[:, :1], 0, ONE_SPOILED), hurst, dt))

    both, point = jax.jit(jax.value_and_grad(loss)), jnp.array([0.5, 0.7, 0.25])
    mixed = np.r_[GOOD[:1], BAD[:3], GOOD[1:2], BAD[3:], GOOD[2:]]
    (value, gradient), (expected_value, expected) = both(point, mixed), both(point, GOOD)
    assert abs(expected[0]) > 1e-4
    assert_allclose([value, *gradient], [expected_value, *expected], rtol=1e-6, equal_nan=False)


def test_series_compressed_on_the_host_are_isolated_too():
    def loss(hurst, data):
        return jnp.nanmean(fbm.profile_log_likelihood(data, hurst))

    mixed, good = (fbm.compress(y, kind="increments") for y in (np.r_[BAD, GOOD], GOOD))
    assert np.isnan(fbm.mle(mixed, 0.7).loglik[: len(BAD)]).all()
    assert_allclose(jax.grad(loss)(0.7, mixed), jax.grad(loss)(0.7, good), rtol=1e-9, equal_nan=False)


def test_a_bad_price_or_step_spoils_no_gradient():
    prices = np.exp(GOOD.cumsum(axis=1) / 10)
    mixed = np.r_[prices, np.where(ONE_SPOILED, 0, prices[:1]), prices[:1]]

    def loss(point, y, dt):
        shift, sigma, hurst = point
        values = fbm.log_likelihood(y + shift * (y > 0), 0.1, sigma, hurst, dt=dt, kind="prices")
        return mean_of_the_finite(values)

    slope, point = jax.jit(jax.grad(loss)), jnp.array([0.1, 0.2, 0.7])
    found = slope(point, mixed, np.array([1, 1, 1, 1, -1.0]))
    assert_allclose(found, slope(point, prices, np.ones(3)), rtol=1e-9, equal_nan=False)


@pytest.mark.parametrize("bad", [{"hurst": np.nan}, {"hurst": 1.5}, {"dt": -1.0}, {"mu": np.nan}])
def test_a_bad_parameter_of_one_draw_spoils_no_gradient(bad):
    def draws(sigma, second):
        given = {name: jnp.array([0.6, second.get(name, 0.6)]) for name in ("hurst", "dt", "mu")}
        return fbm.sample_paths(jax.random.key(0), 8, sigma=sigma, **given)[:, -1]

    assert np.isnan(draws(1.0, bad)[1])
    found = jax.grad(lambda sigma: jnp.nanmean(draws(sigma, bad)))(1.0)
    assert found == pytest.approx(float(draws(2.0, {})[0] - draws(1.0, {})[0]))
