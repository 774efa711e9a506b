"""What a user's own model may observe, and what it costs."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
import reference
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, FractionalGaussianNoise

N = 37
Y = fbm.simulate(N, 0.7, seed=0)[1:]
X = np.linspace(1, 2, N)


def own_model(y):
    hurst = numpyro.sample("hurst", dist.Beta(2, 2))
    numpyro.sample("y", FractionalBrownianMotion(0.1, 1.0, hurst, n=N, validate_args=True), obs=y)


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("model", [own_model, fbm.bayes.generative_model, fbm.bayes.model])
def test_a_step_of_a_sampler_never_sees_the_whole_series(model, place):
    y = place(Y)
    point = {"hurst": 0.6, "sigma": 1.0, "mu": 0.1, "hurst_z": 0.1, "sigma_z": 0.1, "mu_z": jnp.zeros(1)}
    program = str(jax.make_jaxpr(lambda point: log_density(model, (y,), {}, point)[0])(point))
    assert f"[{N}]" not in program
    assert f"[{N - 1}]" not in program
    assert f"[{N}]" in str(jax.make_jaxpr(lambda y: log_density(model, (y,), {}, point)[0])(y))


def test_a_constant_of_jit_gives_the_dense_value():
    y = jnp.asarray(Y)
    found = jax.jit(lambda hurst: fbm.profile_log_likelihood(y, hurst, origin=jnp.zeros(())))(0.6)
    captured = jax.jit(lambda hurst: fbm.profile_log_likelihood(y, hurst, origin=0.0))(0.6)
    assert [found, captured] == pytest.approx([float(reference.profile(np.diff(Y, prepend=0), 0.6))] * 2)


@pytest.mark.slow
def test_arviz_converts_a_run_on_an_array_and_says_so_for_a_compressed_one():
    def converted(y):
        sampler = MCMC(NUTS(own_model), num_warmup=10, num_samples=20, progress_bar=False)
        sampler.run(jax.random.key(0), y)
        return arviz.from_numpyro(sampler)

    assert converted(Y).observed_data["y"].to_numpy() == pytest.approx(Y)
    with pytest.raises(TypeError, match=r"Pass the original series.*arviz\.from_dict in place of"):
        converted(fbm.compress(Y, origin=0.0))


@pytest.mark.parametrize("family", [FractionalBrownianMotion, FractionalGaussianNoise])
@pytest.mark.parametrize(
    ("name", "remedy"),
    [("mu", "loc=mean"), ("sigma", "TransformedDistribution"), ("hurst", "cannot"), ("dt", "times=t")],
)
def test_a_parameter_with_a_value_for_each_time_gets_a_warning(family, name, remedy):
    with pytest.warns(fbm.FitWarning, match=f"{name} has {N} values.* count {N} times.*{remedy}"):
        family(**{name: X / 3}, n=N).log_prob(Y)


def test_the_warning_comes_in_a_plate_and_for_compressed_data_too():
    def regression(y):
        with numpyro.plate("time", N):
            numpyro.sample("y", FractionalGaussianNoise(0.5 + 2 * X, n=N), obs=y)

    for y in (Y, Y[None], fbm.compress(Y, kind="increments")):
        with pytest.warns(fbm.FitWarning, match="loc=mean"):
            log_density(regression, (y,), {}, {})


@pytest.mark.slow
def test_the_remedies_give_the_dense_density_and_real_batches_no_warning():
    law = FractionalGaussianNoise(0.0, 1.0, 0.7, n=N)
    covariance = reference.span_covariance(np.add(np.arange(N), [[0.0], [1.0]]), 0.7, 0)
    assert law.log_prob(Y - X) == pytest.approx(dist.MultivariateNormal(X, covariance).log_prob(Y))
    scaled = dist.TransformedDistribution(law, dist.transforms.AffineTransform(0.0, X))
    assert scaled.batch_shape == ()
    assert scaled.log_prob(Y) == pytest.approx(
        dist.MultivariateNormal(0 * X, X[:, None] * covariance * X).log_prob(Y)
    )
    assert FractionalGaussianNoise(X[..., None], n=N).log_prob(Y).shape == (N, 1)
    assert FractionalGaussianNoise(X, n=N).log_prob(np.tile(Y, (N, 1))).shape == (N,)
