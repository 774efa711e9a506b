"""`sample_paths` with noise, blur, covariates and another process."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from measured import MEASUREMENTS, path_covariance
from numpy.testing import assert_allclose

import fbm_jax as fbm

KEY, N = jax.random.key(0), 6
X = np.c_[np.sin(np.arange(N + 1.0) + 1), np.arange(N + 1.0)]
BETA = np.array([[0.5, -0.2], [2.0, 0.1]])


@pytest.mark.device
def test_paths_have_the_dense_covariance():
    runs, hursts, options = 20_000, np.array([0.1, 0.9]), MEASUREMENTS["noisy_blur"]
    draw = partial(fbm.sample_paths, KEY, N, mu=2.0, sigma=1.5, dt=0.3, size=runs, origin=1.0, **options)
    for paths, hurst in zip(np.asarray(jax.jit(jax.vmap(draw))(hursts)), hursts, strict=True):
        factor = np.linalg.cholesky(path_covariance(N, 1.5, hurst, 0.3, **options))
        white = np.linalg.solve(factor, (paths - 1 - 0.6 * np.arange(1, N + 1)).T)
        assert_allclose(white @ white.T / runs, np.eye(N), atol=4 * np.sqrt(2 / runs))


@pytest.mark.parametrize(
    ("reading", "rows", "level"),
    [
        ({}, X, np.asarray),
        ({"kind": "increments"}, X[1:], np.asarray),
        ({"kind": "prices", "origin": 1.0}, X[1:], np.log),
    ],
)
def test_covariates_are_added_to_the_values_of_independent_series(reading, rows, level):
    plain = level(fbm.sample_paths(KEY, N, 0.7, size=2, **reading))
    found = level(fbm.sample_paths(KEY, N, 0.7, exog=rows, beta=BETA, **reading))
    assert_allclose(found - plain, BETA @ rows.T, atol=1e-12)


@pytest.mark.slow
def test_derivatives_equal_finite_differences_and_a_bad_noise_spoils_only_its_own_draw():
    def total(point):
        hurst, sigma, noise, *beta = point
        noises = jnp.array([noise, -1.0])
        paths = fbm.sample_paths(KEY, N, hurst, sigma=sigma, noise=noises, exog=X, beta=jnp.array(beta))
        return (paths[0] ** 2).sum(), paths[1, 1:]

    both, point = jax.jit(jax.value_and_grad(total, has_aux=True)), np.array([0.5, 1.5, 0.6, 0.3, -0.2])
    (_, spoiled), gradient = both(point)
    differences = [both(point + step)[0][0] - both(point - step)[0][0] for step in 1e-6 * np.eye(5)]
    assert_allclose(gradient, np.array(differences) / 2e-6, rtol=1e-6, equal_nan=False)
    assert np.isnan(spoiled).all()


@pytest.mark.parametrize("options", MEASUREMENTS.values(), ids=MEASUREMENTS)
def test_float32_stays_float32(options):
    draw = partial(fbm.sample_paths, KEY, N, exog=X, beta=BETA, **options)
    assert jax.eval_shape(draw, np.float32(0.7)).dtype == np.float32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": True}, "standard deviation"),
        ({"noise_on": "increments"}, "there is none"),
        ({"noise": 1.0, "noise_on": "values"}, "noise_on is 'values'"),
        ({"exposure": 1.0, "process": "arfima"}, "exposure cannot go with"),
        ({"exog": X}, "Give both"),
        ({"beta": BETA}, "Give both"),
        ({"exog": X[1:], "beta": BETA}, "each of the 7 values"),
        ({"exog": X, "beta": 1.0}, "2 columns"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.sample_paths(KEY, N, 0.7, **options)
