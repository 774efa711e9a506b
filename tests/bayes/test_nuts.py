import arviz
import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import distributions as dist
from scipy import stats

import fbm_jax as fbm
from fbm_jax.bayes import nuts
from fbm_jax.bayes.devices import chain_devices

Y = fbm.simulate(60, 0.7, mu=0.4, seed=0)
LEVELS = (0.1, 0.5, 0.9)
CONFLICTING = {
    "mu": dist.Normal(-1.0, 0.2),
    "sigma": dist.LogNormal(-0.3, 0.1),
    "hurst": dist.Beta(20.0, 40.0),
}


def assert_agrees(data, post, names):
    """The share of draws below each exact quantile is right, to within Monte Carlo error."""
    for name in names:
        draws = data.posterior[name].values
        for q, limit in zip(LEVELS, post.quantile(name, LEVELS), strict=True):
            share = (draws < limit).mean(axis=(0, 1))
            assert_allclose(share, q, atol=4.5 * np.sqrt(q * (1 - q) / 1500), err_msg=name)


@pytest.mark.slow
def test_hard_cases_agree_with_quadrature_with_no_divergence_or_recompilation():
    nuts._sampler.cache_clear()  # other tests compile it for other priors
    for n, hurst, scale in [
        (30, 0.05, 1e6),
        (30, 0.95, 1e-6),
        (10**6, 0.05, 1e-6),
        (10**6, 0.95, 1e6),
        (1000, 0.95, 1),
    ]:
        y = fbm.simulate(n, hurst, sigma=scale, mu=scale, seed=0)
        data = fbm.sample_posterior(y)
        assert not data.sample_stats["diverging"].any()
        assert_agrees(data, fbm.posterior(y), ["mu", "sigma", "hurst"])
    assert nuts._sampler(True, 500, 0.9, chain_devices(4, ()))[1]._cache_size() == 1


@pytest.mark.slow
def test_a_prior_that_conflicts_with_the_data():
    post = fbm.posterior(Y, prior=CONFLICTING)
    assert post.quantile("mu", 0.99) < fbm.fit(Y).mu
    assert_agrees(fbm.sample_posterior(Y, prior=CONFLICTING), post, CONFLICTING)


@pytest.mark.filterwarnings("ignore:.*chain")
@pytest.mark.slow
def test_simulation_based_calibration():
    rng, ranks = np.random.default_rng(0), []
    for seed in range(40):
        truth = {"mu": rng.normal(-1, 0.2), "sigma": rng.lognormal(-0.3, 0.1), "hurst": rng.beta(20, 40)}
        draws = fbm.sample_posterior(
            fbm.simulate(40, **truth, seed=rng), prior=CONFLICTING, draws=1, seed=seed
        ).posterior
        ranks.append([int((draws[name] < value).sum()) for name, value in truth.items()])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=5)).pvalue > 0.005


@pytest.mark.slow
def test_every_feature_at_once_with_pointwise_terms():
    y = fbm.simulate(50, 0.6, size=2, seed=0) + 0.5 * np.random.default_rng(0).normal(size=(2, 51))
    y[0, 9], times, exog = np.nan, np.arange(51) ** 1.05, np.sin(np.arange(51))[:, None]
    options = {
        "times": times,
        "exog": exog,
        "noise": True,
        "pool": 0,
        "prior": {"mu": dist.Uniform(0.0, 1.0)},
    }
    data = fbm.sample_posterior(y, log_likelihood=True, posterior_predictive=True, **options)
    assert_agrees(data, fbm.posterior(y, **options), ["mu", "sigma", "hurst", "noise", "beta"])
    draw, expected = {name: values.values[1, 7] for name, values in data.posterior.items()}, []
    for i, row in enumerate(y):
        dense = reference.Gaussian(row, times, exog=exog)
        expected.append(
            conditionals(
                dense, np.r_[draw["mu"][i], draw["beta"][i]], draw["hurst"], draw["sigma"], draw["noise"]
            )
        )
    assert_allclose(data.log_likelihood["y"].values[1, 7], np.concatenate(expected), atol=1e-8)
    assert_replicas_follow_their_draws(data, reference.Gaussian(y[1], times, exog=exog), series=(1,))


def assert_replicas_follow_their_draws(data, dense, series=()):
    """Whitened by the dense law of their own draw, the last series' replicas are standard normal."""
    count, white = len(dense.x), []
    assert_allclose(data.observed_data["y"].values[-count:], dense.x, atol=1e-12)
    draws = {name: values.values[0] for name, values in data.posterior.items()}
    for i, replica in enumerate(data.posterior_predictive["y"].values[0, :, -count:]):
        beta = np.hstack([draws[name][i][series] for name in ("mu", "beta") if name in draws])
        covariance = dense.covariance(
            *(draws[name][i] for name in ("hurst", "sigma", "noise") if name in draws)
        )
        white.append(np.linalg.solve(np.linalg.cholesky(covariance), replica - dense.design @ beta))
    assert stats.kstest(np.ravel(white), "norm").pvalue > 0.005
    assert abs(np.transpose(white) @ white / len(white) - np.eye(count)).max() < 0.2


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.slow
def test_replicas_on_a_grid_with_gaps(noise):
    y = np.where(np.arange(61) % 9 == 4, np.nan, Y + noise * np.random.default_rng(0).normal(size=61))
    data = fbm.sample_posterior(y, dt=0.5, noise=noise, posterior_predictive=True)
    assert_replicas_follow_their_draws(data, reference.Gaussian(y, 0.5 * np.arange(61)))


def conditionals(dense, beta, *parameters):
    covariance, x = dense.covariance(*parameters), dense.x - dense.design @ beta
    whole = stats.multivariate_normal(cov=covariance).logpdf(x)
    return [
        whole
        - stats.multivariate_normal(cov=np.delete(np.delete(covariance, i, 0), i, 1)).logpdf(np.delete(x, i))
        for i in range(len(x))
    ]


@pytest.mark.slow
def test_loo_sees_each_increment_and_netcdf_round_trips(tmp_path):
    data = fbm.sample_posterior(Y, dt=0.5, log_likelihood=True)
    mu, sigma, hurst = (float(data.posterior[name][2, 5]) for name in ("mu", "sigma", "hurst"))
    expected = conditionals(reference.Gaussian(Y, 0.5 * np.arange(61)), [mu], hurst, sigma)
    assert_allclose(data.log_likelihood["y"].values[2, 5], expected, atol=1e-8)
    assert arviz.loo(data).n_data_points == 60
    data.to_netcdf(str(tmp_path / "draws.nc"))
    assert_array_equal(
        arviz.from_netcdf(str(tmp_path / "draws.nc")).posterior["hurst"], data.posterior["hurst"]
    )


@pytest.mark.slow
def test_known_hurst_and_noise():
    options = {"hurst": 0.7, "noise": 0.3, "drift": False}
    with jax.enable_x64(False):
        data = fbm.sample_posterior(Y, **options)
    assert_agrees(data, fbm.posterior(Y, **options), ["sigma"])
    assert_array_equal(data.posterior["hurst"], 0.7)


def test_a_bad_run_is_explained(monkeypatch):
    draws = np.random.default_rng(0).normal(size=(4, 50)) + np.arange(4)[:, None]
    monkeypatch.setattr(
        nuts,
        "run",
        lambda *_, **__: (dict.fromkeys(("mu", "sigma", "hurst"), draws), {"diverging": draws > 4}),
    )
    with pytest.warns(fbm.FitWarning, match="draws diverged.*chains disagree"):
        fbm.sample_posterior(Y, draws=50)
