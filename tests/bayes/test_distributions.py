import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, FractionalGaussianNoise, model

KEY, N, DT = jax.random.key(0), 12, 0.5
both = pytest.mark.parametrize("family", [FractionalBrownianMotion, FractionalGaussianNoise])


def dense(family, mu, sigma, hurst):
    t = DT * np.arange(1, N + 1)
    gap = abs(t[:, None] - t)
    gamma = (
        t[:, None] ** (2 * hurst) + t ** (2 * hurst) - (gap > 0) * np.where(gap > 0, gap, 1) ** (2 * hurst)
    ) / 2
    difference = np.eye(N) - np.eye(N, k=-1) * (family is FractionalGaussianNoise)
    return dist.MultivariateNormal(mu * difference @ t, sigma**2 * difference @ gamma @ difference.T)


@both
@pytest.mark.device
def test_log_prob_and_gradients_equal_the_dense_normal(family):
    y = jax.random.normal(KEY, (N,))
    ours = jax.jit(jax.value_and_grad(lambda p: family(*p[:3], n=N, dt=DT).log_prob(p[3:])))
    theirs = jax.jit(jax.value_and_grad(lambda p: dense(family, *p[:3]).log_prob(p[3:])))
    for hurst in (0.05, 0.5, 0.9):
        point = jnp.r_[0.3, 1.4, hurst, y]
        assert_allclose(np.hstack(ours(point)), np.hstack(theirs(point)), rtol=1e-8)


@both
@pytest.mark.device
def test_shapes_moments_and_pytrees(family):
    law = family(jnp.array([[0.3], [1.0]]), 1.4, jnp.array([0.2, 0.5, 0.8]), n=N, dt=DT)
    draws, expected = law.sample(KEY, (20_000,)), dense(family, 1.0, 1.4, 0.8)
    assert (law.batch_shape, law.event_shape, draws.shape) == ((2, 3), (N,), (20_000, 2, 3, N))
    assert_allclose([law.mean[1, 2], law.variance[1, 2]], [expected.mean, expected.variance])
    assert_allclose(draws.var(axis=0), law.variance, rtol=0.05)
    assert_allclose(jax.jit(lambda d: d.log_prob(draws[0]))(law)[1, 2], expected.log_prob(draws[0, 1, 2]))
    assert law.has_rsample


@both
def test_covariance_and_entropy(family):
    law, expected = (
        family(jnp.zeros((2, 1)), 1.4, jnp.array([0.2, 0.5, 0.8]), N, DT),
        dense(family, 0, 1.4, 0.8),
    )
    assert (law.covariance_matrix.shape, law.entropy().shape) == ((2, 3, N, N), (2, 3))
    assert_allclose(law.covariance_matrix[1, 2], expected.covariance_matrix, rtol=1e-12)
    assert_allclose(law.entropy()[1, 2], expected.entropy(), rtol=1e-10)
    slope = jax.grad(lambda hurst: family(0, 1.4, hurst, N, DT).entropy())(0.8)
    assert_allclose(slope, jax.grad(lambda hurst: dense(family, 0, 1.4, hurst).entropy())(0.8), rtol=1e-8)


@both
def test_compressed_values(family):
    y, reading = jax.random.normal(KEY, (3, N)), {"origin": 0.0}
    reading = {"kind": "increments"} if family is FractionalGaussianNoise else reading
    small, law = fbm.compress(y, **reading), family(0.3, 1.4, 0.8, N, DT)
    expected = dense(family, 0.3, 1.4, 0.8).log_prob(y)
    assert_allclose(law.log_prob(small), expected, rtol=1e-10)
    assert_allclose(
        jax.jit(law.expand((3,)).log_prob)(fbm.compress(y, dt=DT, **reading)), expected, rtol=1e-10
    )
    assert_allclose(law.expand((3,)).to_event(1).log_prob(small), expected.sum(), rtol=1e-10)
    with pytest.raises(fbm.InputError, match="11 increments, but n is 12"):
        law.log_prob(fbm.compress(y))
    with pytest.raises(fbm.InputError, match="another dt"):
        law.log_prob(fbm.compress(y, dt=0.1, **reading))
    assert np.isnan(jax.jit(law.log_prob)(fbm.compress(y, dt=0.1, **reading))).all()


@pytest.mark.device
def test_samples_are_reparameterised():
    def spread(hurst):
        return (FractionalBrownianMotion(hurst=hurst, n=N).rsample(KEY, (40_000,))[:, -1] ** 2).mean()

    assert jax.grad(spread)(0.6) == pytest.approx(2 * np.log(N) * N**1.2, rel=0.03)


@pytest.mark.parametrize("hurst", [0.0, 1.0])
def test_the_range_of_hurst_is_open(hurst):
    with pytest.raises(ValueError, match="hurst"):
        FractionalGaussianNoise(hurst=hurst, n=N, validate_args=True)


@pytest.mark.parametrize("prepare", [np.asarray, lambda y: fbm.compress(y, origin=0.0)])
@pytest.mark.slow
def test_a_hierarchical_model_recovers_its_population(prepare):
    logits = 0.8 + 0.4 * np.random.default_rng(0).normal(size=16)
    y = fbm.simulate(128, jax.nn.sigmoid(logits), seed=0)[:, 1:]

    def population(y):
        centre, spread = (
            numpyro.sample("centre", dist.Normal(0, 2)),
            numpyro.sample("spread", dist.HalfNormal(1)),
        )
        with numpyro.plate("series", len(y)):
            logit = centre + spread * numpyro.sample("deviation", dist.Normal())
            numpyro.sample("y", FractionalBrownianMotion(hurst=jax.nn.sigmoid(logit), n=y.shape[1]), obs=y)

    sampler = MCMC(NUTS(population, max_tree_depth=4), num_warmup=100, num_samples=150, progress_bar=False)
    sampler.run(KEY, prepare(y))
    draws = sampler.get_samples()
    for name, truth in (("centre", 0.8), ("spread", 0.4)):
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < 0.5


@pytest.mark.slow
def test_a_latent_path_under_svi_and_predictive():
    y = fbm.simulate(N, 0.7, seed=0)[1:]

    def measured(y=None):
        path = numpyro.sample("path", FractionalBrownianMotion(hurst=0.7, n=N))
        numpyro.sample("y", dist.Normal(path, 0.5).to_event(1), obs=y)

    guide, gamma = autoguide.AutoDelta(measured), reference.path_covariance(np.arange(1.0, N + 1), 0.7)
    fitted = SVI(measured, guide, numpyro.optim.Adam(0.03), Trace_ELBO()).run(
        KEY, 1000, y, progress_bar=False
    )
    assert_allclose(
        guide.median(fitted.params)["path"], gamma @ np.linalg.solve(gamma + 0.25 * np.eye(N), y), atol=0.01
    )
    assert_allclose(
        Predictive(measured, num_samples=4000)(KEY)["y"].var(axis=0), gamma.diagonal() + 0.25, rtol=0.1
    )


@pytest.mark.slow
def test_the_model_under_numpyros_own_sampler():
    y, prior = fbm.simulate(100, 0.7, mu=0.5, dt=0.1, seed=0), {"hurst": dist.Beta(8.0, 8.0)}
    sampler = MCMC(NUTS(model), num_warmup=300, num_samples=1500, progress_bar=False)
    sampler.run(KEY, fbm.compress(y, dt=0.1), prior=prior)
    exact = fbm.posterior(y, dt=0.1, prior=prior)
    for name in ("mu", "sigma", "hurst"):
        assert sampler.get_samples()[name].mean() == pytest.approx(
            exact.mean(name), abs=0.12 * exact.sd(name)
        )
