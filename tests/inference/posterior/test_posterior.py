import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import stats

import fbm_jax as fbm

Y = fbm.simulate(40, 0.7, mu=0.4, seed=2)
DENSE = reference.Gaussian(Y, 0.5 * np.arange(41))


@pytest.mark.parametrize(
    ("prior", "twins", "box"),
    [
        (
            (dist.Normal(-2.0, 0.2), dist.LogNormal(0.0, 0.2), dist.Beta(20.0, 40.0)),
            (stats.norm(-2, 0.2), stats.lognorm(0.2), stats.beta(20, 40)),
            ((-3.2, 0.5), (0.7, 3.5), (0.15, 0.9)),
        ),
        (
            (dist.Uniform(1.0, 2.0), dist.Uniform(0.5, 1.0), dist.Uniform(0.2, 0.6)),
            (stats.uniform(1, 1), stats.uniform(0.5, 0.5), stats.uniform(0.2, 0.4)),
            ((1, 2), (0.5, 1), (0.2, 0.6)),
        ),
        (
            (dist.Laplace(0.0, 0.1), dist.Gamma(9.0, 9.0), dist.Beta(3.0, 3.0)),
            (stats.laplace(0, 0.1), stats.gamma(9, scale=1 / 9), stats.beta(3, 3)),
            ((-1.3, 1.3), (0.4, 3.5), (0.2, 0.999)),
        ),
    ],
    ids=["conflicting", "bounded", "peaked"],
)
@pytest.mark.slow
def test_against_a_brute_force_integral(prior, twins, box):
    post = fbm.posterior(Y, dt=0.5, prior=dict(zip(("mu", "sigma", "hurst"), prior, strict=True)))
    evidence, marginals = reference.brute_force(
        DENSE, lambda *point: sum(twin.logpdf(x) for twin, x in zip(twins, point, strict=True)), *box
    )
    assert post.proper
    assert post.log_evidence == pytest.approx(evidence, abs=1e-3)
    for name, (x, weights) in marginals.items():
        sd = np.sqrt(weights @ (x - weights @ x) ** 2)
        expected = [weights @ x, sd, *np.interp([0.05, 0.9], weights.cumsum(), x + (x[1] - x[0]) / 2)]
        assert_allclose(
            [post.mean(name), post.sd(name), *post.quantile(name, [0.05, 0.9])], expected, atol=0.015 * sd
        )


def test_known_hurst_gives_the_t_and_inverse_chi_square_laws():
    (mean,), ((variance,),), quadratic, _ = DENSE.gls(0.7)
    laws = {
        "mu": stats.t(39, mean, np.sqrt(quadratic / 39 * variance)),
        "sigma2": stats.invgamma(39 / 2, scale=quadratic / 2),
    }
    for prior in (None, {"sigma": dist.LogUniform(1e-3, 1e3)}):
        post = fbm.posterior(Y, 0.7, dt=0.5, prior=prior)
        for name, law in laws.items():
            ours = [post.mean(name), post.sd(name), *post.quantile(name, [0.01, 0.7])]
            assert_allclose(
                ours, [law.mean(), law.std(), *law.ppf([0.01, 0.7])], rtol=1e-4 if prior else 1e-9
            )


@pytest.mark.parametrize("noise", [True, 0.4, dist.Uniform(0.0, 1.0)], ids=["default", "known", "given"])
def test_evidence_with_noise_gaps_and_covariates(noise):
    y, step = np.where(np.arange(25) == 7, np.nan, Y[:25]), np.arange(25.0)[:, None] > 12
    dense, prior = (
        reference.Gaussian(y, exog=1.0 * step),
        {"sigma": dist.Uniform(0.5, 1.5), "hurst": dist.Uniform(0.3, 0.8)},
    )
    nodes, weights = np.polynomial.legendre.leggauss(14)
    nodes, weights, total, first = (nodes + 1) / 2, weights / 2, 0.0, 0.0
    for h, wh in zip(0.3 + 0.5 * nodes, weights, strict=True):
        for s, ws in zip(0.5 + nodes, weights, strict=True):
            for t, wt in (
                [(0.4, 1)]
                if noise == 0.4
                else zip(nodes * (1.5 if noise is True else 1), weights, strict=True)
            ):
                density = 1.5 * stats.halfcauchy.pdf(t, scale=s) if noise is True else 1
                mass = wh * ws * wt * density * np.exp(dense.loglik(h, s, t, restricted=True))
                total, first = total + mass, first + mass * t
    given = isinstance(noise, dist.Distribution)
    post = fbm.posterior(
        y, exog=step, noise=given or noise, prior=prior | ({"noise": noise} if given else {})
    )
    assert post.log_evidence == pytest.approx(np.log(total), abs=1e-3)
    assert post.mean("noise") == pytest.approx(first / total, rel=2e-3)


def test_the_grid_follows_a_narrow_posterior():
    y = fbm.simulate(10**6, 0.7, seed=0)
    post, fit = fbm.posterior(y), fbm.fit(y, method="reml")
    assert post.sd("hurst") == pytest.approx(fit.se("hurst"), rel=1e-3)
    assert_allclose(post.quantile("hurst", [0.025, 0.975]), fit.conf_int("hurst"), atol=5e-6)


def test_the_default_prior_ignores_units():
    plain, scaled = fbm.posterior(Y, noise=True), fbm.posterior(1e-9 * Y, noise=True, dt=60)
    assert_allclose(
        [scaled.mean("hurst"), scaled.mean("noise") * 1e9],
        [plain.mean("hurst"), plain.mean("noise")],
        rtol=1e-6,
    )
    assert_allclose(fbm.compare(1e-9 * Y, dt=60)["probability"], fbm.compare(Y)["probability"], rtol=1e-6)


def test_simulation_based_calibration():
    rng, runs = np.random.default_rng(0), 300
    truth = {"mu": rng.normal(size=runs), "sigma": rng.lognormal(0, 0.5, runs), "hurst": rng.beta(2, 2, runs)}
    y = fbm.simulate(30, **truth, seed=rng)
    prior = {"mu": dist.Normal(), "sigma": dist.LogNormal(0.0, 0.5), "hurst": dist.Beta(2.0, 2.0)}
    draws = fbm.posterior(y, prior=prior).to_arviz(draws=9, chains=1).posterior
    for name, values in truth.items():
        ranks = (draws[name].values[0] < values).sum(axis=0)
        assert stats.chisquare(np.bincount(ranks, minlength=10)).pvalue > 0.005, name


def test_the_table_beside_the_mle():
    post, fit = fbm.posterior(Y), fbm.fit(Y)
    expected = [
        fit.hurst,
        *fit.conf_int("hurst"),
        post.mean("hurst"),
        post.sd("hurst"),
        *post.quantile("hurst", [0.025, 0.975]),
    ]
    assert_allclose(post.beside_mle().loc["hurst"], expected)
    assert "no Bayes factor" in " ".join(post.summary().split())


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"H": dist.Beta(2.0, 2.0)}, "unknown key 'H'"),
        ({"hurst": dist.Normal(0.5, 0.1)}, "outside hurst's range"),
        ({"sigma": dist.Uniform(-1.0, 1.0)}, "outside sigma's range"),
        ({"hurst": 0.7}, "hurst=value"),
        ({"mu": dist.Normal(np.zeros(2))}, "one number"),
        ({"noise": dist.HalfNormal()}, "noise=True"),
    ],
)
@pytest.mark.parametrize("function", [fbm.posterior, fbm.compare, fbm.sample_posterior])
def test_bad_priors(function, prior, message):
    with pytest.raises(fbm.InputError, match=message):
        function(Y, prior=prior)
