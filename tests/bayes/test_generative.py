import subprocess
import sys

import jax
import numpy as np
import numpyro
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro.infer import SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import log_density
from scipy import stats

import fbm_jax as fbm
from fbm_jax.bayes import generative_model, model

KEY, Y = jax.random.key(0), 5 + fbm.simulate(200, 0.7, mu=0.5, dt=0.5, seed=0)
MOVED = dist.TransformedDistribution(dist.Uniform(), dist.transforms.AffineTransform(1.0, 0.5))


def test_predictive_draws_from_the_prior():
    prior = {"hurst": dist.Beta(80.0, 20.0), "mu": MOVED}
    draws = Predictive(generative_model, num_samples=3000)(KEY, n=16, prior=prior, dt=0.5)
    assert draws["y"].shape == (3000, 16)
    standardised = (draws["y"][:, -1] - 8 * draws["mu"]) / (draws["sigma"] * 8 ** draws["hurst"])
    for values, law in (
        (draws["hurst"], stats.beta(80, 20)),
        (draws["mu"], stats.uniform(1, 0.5)),
        (draws["sigma"], stats.lognorm(5)),
        (standardised, stats.norm()),
    ):
        assert stats.kstest(np.asarray(values), law.cdf).pvalue > 0.005


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"dt": 0.5}),
        (Y[1:].tolist(), {"dt": 0.5, "origin": Y[0]}),
        (np.exp(Y), {"dt": 0.5, "kind": "prices"}),
        (np.diff(Y), {"dt": 0.5, "kind": "increments"}),
        (fbm.compress(Y, dt=0.5), {}),
    ],
    ids=["path", "origin", "prices", "increments", "compressed"],
)
def test_the_joint_density(y, options):
    dense = reference.Gaussian(Y, 0.5 * np.arange(201))
    expected = stats.multivariate_normal(np.full(200, 0.2), dense.covariance(0.6, 1.1)).logpdf(dense.x)
    expected += stats.lognorm(5).logpdf(1.1) + stats.cauchy(0, 1.1 * 0.5**-0.4).logpdf(0.4) - np.log(0.998)
    found = log_density(generative_model, (y,), options, {"mu": 0.4, "sigma": 1.1, "hurst": 0.6})[0]
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_svi_keeps_to_a_support_and_feeds_predictive():
    options = {"prior": {"mu": MOVED, "sigma": dist.LogNormal(0.0, 1.0)}, "dt": 0.5}
    guide, exact = autoguide.AutoMultivariateNormal(generative_model), fbm.posterior(Y, **options)
    svi = SVI(
        generative_model, guide, numpyro.optim.Adam(lambda step: 0.05 / (1 + step / 200)), Trace_ELBO(8)
    )
    fitted = svi.run(KEY, 4000, fbm.compress(Y), progress_bar=False, **options)
    draws = guide.sample_posterior(KEY, fitted.params, sample_shape=(1000,))
    assert 1 < draws["mu"].min() < draws["mu"].max() < 1.5
    for name in ("mu", "sigma", "hurst"):
        assert draws[name].mean() == pytest.approx(exact.mean(name), abs=0.4 * exact.sd(name))
    assert Predictive(generative_model, draws)(KEY, n=200, **options)["y"].shape == (1000, 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs y"),
        ({"y": Y, "n": 201}, "has 200"),
        ({"y": np.array([Y, Y])}, "one series"),
        ({"y": -np.exp(Y / 100), "kind": "prices"}, "takes logarithms"),
        ({"y": np.exp(Y / 100), "kind": "prices", "origin": 0.0}, "takes logarithms"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(fbm.InputError, match=message):
        numpyro.handlers.seed(generative_model, 0)(**options)


def test_the_samplers_model_refuses_prior_draws_but_replays_posterior_ones():
    with pytest.raises(fbm.InputError, match="generative_model"):
        Predictive(model, num_samples=10)(KEY, Y, prior={"hurst": dist.Beta(80.0, 20.0)})
    latent = {"hurst_z": np.zeros(3), "sigma_z": np.zeros(3), "mu_z": np.zeros((3, 1))}
    assert_allclose(Predictive(model, latent)(KEY, Y)["mu"], fbm.fit(Y, 0.5).mu, rtol=1e-9)


@pytest.mark.parametrize("drift", [True, False])
def test_the_samplers_model_holds_the_dense_likelihood(drift):
    latent, differences = {"sigma_z": 0.3, "mu_z": np.zeros(1)}, []
    for z in (-2.0, 0.4, 3.0):
        trace = log_density(model, (Y,), {"drift": drift}, latent | {"hurst_z": z})[1]
        hurst, sigma = (float(trace[name]["value"]) for name in ("hurst", "sigma"))
        expected = reference.Gaussian(Y, drift=drift).loglik(hurst, sigma, restricted=True)
        differences.append(trace["likelihood"]["fn"].log_factor - expected)
    assert np.ptp(differences) < 1e-7


@pytest.mark.parametrize(
    "imports",
    [
        "arviz, fbm_jax as fbm",
        "fbm_jax as fbm, fbm_jax.bayes, arviz",
        "arviz, numpyro.distributions, fbm_jax as fbm",
    ],
)
@pytest.mark.slow
def test_any_order_of_imports(imports):
    code = f"""import {imports}
y = fbm.simulate(50, 0.6, seed=0)
fbm.mle(y, 0.6)
print(fbm.sample_posterior(y, 0.6, draws=9, warmup=9, chains=1, drift=False).posterior["sigma"].size)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=250).split() == ["9"]
