"""`conf_int` against the intervals of `fit`, and against exact theory."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from measured import step_covariance
from numpy.testing import assert_allclose
from scipy import stats

import fbm_jax as fbm

pytestmark = pytest.mark.device


def worst_error(limits, y, **options):
    """Return the largest difference from the host's limits, in its standard errors."""
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
        host = fbm.fit(y, devices=[], **options)
        errors = [
            np.subtract(limits[name], host.conf_int(name)) / host.se(name) for name in host._setup.estimated
        ]
    return max(abs(error).max() for error in errors)


def test_at_a_known_hurst_they_are_the_t_and_chi_square_intervals():
    n, hurst = 40, 0.7
    x = fbm.simulate(n, hurst, mu=1.0, kind="increments", seed=0)
    inverse = np.linalg.inv(step_covariance(n, 1.0, hurst))
    mu = (inverse @ x).sum() / inverse.sum()
    quadratic = (x - mu) @ inverse @ (x - mu)
    limits = fbm.conf_int([x, 0 * x, x * np.nan], 0.9, hurst=hurst, kind="increments")
    found = {name: np.array(pair) for name, pair in limits.items()}
    expected = stats.t.interval(0.9, n - 1, mu, np.sqrt(quadratic / (n - 1) / inverse.sum()))
    assert_allclose(found["mu"][:, 0], expected, rtol=1e-5)
    assert_allclose(found["sigma2"][:, 0], quadratic / stats.chi2.ppf([0.95, 0.05], n - 1), rtol=1e-4)
    assert_allclose(found["hurst"][:, 0], hurst)
    assert all(np.isnan(pair[:, 1:]).all() for pair in found.values())


def test_what_cannot_be_traced_is_refused():
    y = fbm.simulate(40, 0.7, seed=0)
    with pytest.raises(fbm.InputError, match="level cannot be traced"):
        jax.jit(fbm.conf_int)(y, 0.9)
    with pytest.raises(fbm.InputError, match="no derivative"):
        jax.grad(lambda y: fbm.conf_int(y)["hurst"][0])(jnp.asarray(y))
    with pytest.raises(fbm.InputError, match="level"):
        fbm.conf_int(y, 95)


@pytest.mark.simulation
def test_thousands_of_short_series_get_the_hosts_intervals_which_cover():
    hurst = np.random.default_rng(0).uniform(0.1, 0.9, 4000)
    y = fbm.simulate(100, hurst, mu=0.1, seed=0)
    limits = jax.jit(jax.vmap(fbm.conf_int))(y)
    assert worst_error(limits, y) < 0.01
    for name, truth in {"hurst": hurst, "mu": 0.1, "sigma": 1.0}.items():
        lower, upper = limits[name]
        assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.95, abs=0.015)


@pytest.mark.simulation
def test_float32_is_within_a_tenth_of_a_standard_error():
    y = fbm.simulate(1000, np.linspace(0.05, 0.95, 200), mu=0.1, seed=0)
    with jax.enable_x64(False):
        limits = fbm.conf_int(y)
    assert limits["hurst"][0].dtype == np.float32
    assert worst_error(jax.device_get(limits), y) < 0.1


@pytest.mark.simulation
def test_gappy_records_with_noise_blur_and_a_covariate_get_them_too():
    rng = np.random.default_rng(0)
    options = {"noise": True, "exposure": 0.5, "exog": rng.normal(size=(201, 1))}
    y = fbm.simulate(200, np.linspace(0.2, 0.9, 32), seed=0) + rng.normal(0, 0.7, (32, 201))
    y[:, 50:55] = np.nan
    assert worst_error(fbm.conf_int(fbm.compress(y, gaps=True, **options)), y, **options) < 0.02
