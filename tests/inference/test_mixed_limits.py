"""The fixed rules behind confidence limits and a device's posterior, against adaptive quadrature."""

import warnings

import numpy as np
import pytest
from measured import step_covariance
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import fbm_jax as fbm
from fbm_jax.inference.mixed_limits import mixed_quantiles
from fbm_jax.inference.mixed_moments import mixed_moments
from fbm_jax.inference.mixture import WIDE_RULES, mixture
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import HURST


def noisy_paths(n, count, sd):
    rng = np.random.default_rng(n)
    return fbm.simulate(n, np.linspace(0.05, 0.95, count), seed=rng) + rng.normal(0, sd, (count, n + 1))


@pytest.mark.parametrize(
    ("n", "count", "options"),
    [
        (5, 10, {}),  # too few degrees of freedom for any rule
        (20, 40, {}),
        (1000, 40, {"dt": 1 / 252}),  # H all but fixes σ
        (300, 20, {"ar": 1}),
        (60, 8, {"noise": True}),
        (1000, 8, {"noise": True}),
        (300, 8, {"noise": 0.4}),
    ],
)
def test_limits_are_within_a_hundredth_of_an_error_of_the_posteriors(n, count, options):
    y = noisy_paths(n, count, 0.4 * ("noise" in options))
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):  # H covers its whole range
        result, posterior = fbm.fit(y, **options), fbm.posterior(y, **options)
        for name in ("mu", "sigma"):
            errors = np.subtract(result.conf_int(name), posterior.credible_interval(name)) / result.se(name)
            assert abs(errors).max() < 0.01


@pytest.mark.parametrize(
    "options", [{"dt": 0.1}, {"noise": True}, {"noise": 0.4}, {"noise": True, "hurst": 0.4}, {"hurst": 0.4}]
)
def test_a_wide_rule_gives_the_posterior(options):
    sd = np.array([0.01, 0.3, 0.01, 3, 0.3, 1])[:, None] if options.get("noise") is True else 0.4
    posterior = fbm.posterior(noisy_paths(200, 6, sd * ("noise" in options)), **options)
    (chunk,) = posterior._study.chunks()
    problem, names = chunk.problem, posterior.description.estimated
    ranges = {"hurst": np.tile(np.array(HURST.bounds)[:, None], 6)}
    nodes = mixture(problem, problem.rows, best(problem, True).point, ranges, 0.95, WIDE_RULES[0])
    (log_evidence, *moments), doubtful = mixed_moments(problem, nodes, names)
    assert not doubtful.any()
    assert_allclose(log_evidence, posterior.log_evidence, atol=1e-3, rtol=0)
    quantiles, doubtful = mixed_quantiles(problem, nodes, names, [0.025, 0.5, 0.975])
    assert doubtful.mean() <= 0.5
    for name, own_moments, own_quantiles in zip(names, moments, quantiles, strict=True):
        spread = posterior.sd(name)
        errors = (own_moments.reshape(6, 2).T - [posterior.mean(name), spread]) / spread
        assert abs(errors).max() < 2e-3
        errors = (own_quantiles.reshape(6, 3).T - posterior.quantile(name, [0.025, 0.5, 0.975])) / spread
        assert abs(errors[:, ~doubtful]).max() < 0.01


def test_sigma_under_much_noise_at_a_known_hurst_has_the_dense_quantiles():
    n, y = 300, noisy_paths(300, 3, 6.0)[1]
    signal = step_covariance(n, 1.0, 0.4)
    eigenvalues, vectors = linalg.eigh(step_covariance(n, 0.0, 0.4, noise=1.0), signal)
    x, ones = np.diff(y) @ vectors, vectors.sum(axis=0)
    ratio = np.geomspace(1e-5, 1e3, 5000)  # of the noise to σ, whose prior is half-Cauchy
    inverse = 1 / (1 + ratio[:, None] ** 2 * eigenvalues)
    information = inverse @ ones**2
    quadratic = inverse @ x**2 - (inverse @ (x * ones)) ** 2 / information
    logs = np.log(inverse).sum(axis=1) - np.log(information) - (n - 1) * np.log(quadratic)
    weights = np.exp((logs - logs.max()) / 2) * ratio / (1 + ratio**2)

    def excess(sigma, probability):
        return np.average(stats.chi2.sf(quadratic / sigma**2, n - 1), weights=weights) - probability

    expected = [optimize.brentq(excess, 1e-3, 100, args=(q,)) for q in (0.025, 0.975)]
    assert_allclose(fbm.posterior(y, 0.4, noise=True).credible_interval("sigma"), expected, rtol=1e-3)
