"""`NonCentered` keeps the model and changes only its latent site."""

import jax
import numpy as np
import numpyro
import pytest
from measured import MEASUREMENTS, path_covariance, step_covariance
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer import Predictive

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, FractionalGaussianNoise, NonCentered

N, WHITE = 7, 16  # the embedding of 7 steps holds 8
LOC = np.sin(np.arange(N))


def non_centred(model):
    return handlers.reparam(model, {"x": NonCentered()})


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (FractionalBrownianMotion, {}),
        pytest.param(FractionalBrownianMotion, MEASUREMENTS["noisy_blur"], marks=pytest.mark.slow),
        pytest.param(FractionalGaussianNoise, MEASUREMENTS["noisy_arfima"], marks=pytest.mark.slow),
    ],
)
def test_the_map_from_the_normal_site_has_the_dense_mean_and_covariance(family, options):
    def model():
        with numpyro.plate("unit vectors", 1 + WHITE):
            return numpyro.sample("x", family(0.4, 1.5, 0.8, N, 0.5, loc=LOC, **options))

    def values(z):
        return handlers.substitute(non_centred(model), {"x_z": z})()

    mean, *moved = np.asarray(jax.jit(values)(np.eye(1 + WHITE, WHITE, -1)))
    is_path = family is FractionalBrownianMotion
    expected = (path_covariance if is_path else step_covariance)(N, 1.5, 0.8, 0.5, **options)
    assert_allclose(mean, LOC + 0.2 * (np.arange(1, N + 1) if is_path else 1))
    assert_allclose((moved - mean).T @ (moved - mean), expected, atol=1e-10)


def test_the_new_site_keeps_the_plates_and_the_event():
    def model():
        with numpyro.plate("groups", 4):
            law = FractionalGaussianNoise(hurst=np.array([0.3, 0.8]), n=N)
            numpyro.sample("x", law.expand((3, 2)).to_event(2))

    def run():
        sites = handlers.trace(handlers.seed(non_centred(model), 0)).get_trace()
        assert (sites["x_z"]["fn"].batch_shape, sites["x_z"]["fn"].event_shape) == ((4,), (3, 2, WHITE))
        assert (sites["x"]["type"], sites["x"]["value"].shape) == ("deterministic", (4, 3, 2, N))

    jax.eval_shape(run)


@pytest.mark.slow
def test_predictive_draws_each_series_of_a_plate_afresh():
    def model():
        with numpyro.plate("series", 2):
            numpyro.sample("x", FractionalBrownianMotion(hurst=0.7, n=N, noise=0.5))

    draws = jax.jit(Predictive(non_centred(model), num_samples=10_000))(jax.random.key(0))["x"]
    factor = np.linalg.cholesky(np.kron(np.eye(2), path_covariance(N, 1.0, 0.7, noise=0.5)))
    white = np.linalg.solve(factor, np.reshape(draws, (-1, 2 * N)).T)
    assert_allclose(white @ white.T / 10_000, np.eye(2 * N), atol=0.06)


@pytest.mark.parametrize(
    ("law", "obs", "message"),
    [(FractionalGaussianNoise(n=N), np.ones(N), '"x" is observed'), (dist.Normal(), None, "has a Normal")],
)
def test_an_observed_site_and_another_family_are_refused(law, obs, message):
    with pytest.raises(fbm.InputError, match=message):
        non_centred(lambda: numpyro.sample("x", law, obs=obs))()
