"""The population's likelihood, against dense algebra and brute-force integrals."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import fbm_jax as fbm
from fbm_jax.population import scales
from fbm_jax.population.marginal import marginals

EDGES = np.linspace(0, 1, 801)
GRID = (EDGES[1:] + EDGES[:-1]) / 2


def dense_curves(y, grid):
    """The log-likelihood of each row at each H, with its drift and log σ integrated out."""
    n, x, curves = y.shape[1] - 1, np.diff(y), []
    for hurst in grid:
        inverse = np.linalg.inv(
            np.diff(np.diff(reference.path_covariance(np.arange(n + 1.0), hurst), axis=0))
        )
        weights = inverse.sum(axis=0)
        quadratic = np.vecdot(x @ inverse, x) - (x @ weights) ** 2 / weights.sum()
        curves.append(
            (np.linalg.slogdet(inverse)[1] - np.log(weights.sum()) - (n - 1) * np.log(quadratic)) / 2
        )
    return np.transpose(curves)


def masses(mean, sd, edges=EDGES):
    size = mean * (1 - mean) / sd**2 - 1
    return np.diff(stats.beta.cdf(edges, mean * size, (1 - mean) * size))


@pytest.mark.parametrize(("mean", "sd"), [(0.4, 0.15), (0.8, 0.17)])
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_estimates_intervals_and_the_test_equal_brute_force(mean, sd):
    rng, count = np.random.default_rng(0), 400
    size = mean * (1 - mean) / sd**2 - 1
    hurst = rng.beta(mean * size, (1 - mean) * size, count).clip(0.001, 0.999)
    y = fbm.simulate(30, hurst, sigma=np.exp(rng.normal(size=count)), mu=rng.normal(size=count), seed=0)
    group, curves = fbm.fit(y).population(), dense_curves(y, GRID)
    likelihoods = special.softmax(curves, axis=1)

    def loglik(mean, sd):
        return np.log(likelihoods @ masses(mean, sd)).sum()

    def profile(function, limits):
        return -optimize.minimize_scalar(lambda x: -function(x), bounds=limits).fun

    peak, best = reference.maximise(loglik, [mean, sd])
    assert_allclose([group.hurst, group.spread], best, atol=2e-4)
    assert group.alpha == 2 * group.hurst
    for level in (0.8, 0.95):
        cutoff = stats.chi2.ppf(level, 1)
        for limit in group.conf_int("hurst", level):
            assert 2 * (peak - profile(lambda s, m=limit: loglik(m, s), (0.05, 0.3))) == pytest.approx(
                cutoff, rel=0.02
            )
        for limit in group.conf_int("spread", level):
            assert 2 * (peak - profile(lambda m, s=limit: loglik(m, s), (0.2, 0.9))) == pytest.approx(
                cutoff, rel=0.02
            )
    assert group.test_spread().statistic == pytest.approx(
        2 * (peak - np.log(likelihoods).sum(axis=0).max()), abs=0.05
    )

    posterior, frame = likelihoods * group.shares(EDGES), group.to_frame(0.9)
    posterior /= posterior.sum(axis=1, keepdims=True)
    assert_allclose(frame.hurst, posterior @ GRID, atol=5e-4)
    assert_allclose(
        frame.hurst_lower, [np.interp(0.05, row.cumsum(), EDGES[1:]) for row in posterior], atol=1e-3
    )
    assert_allclose(group.shares([0, 0.5, 1]), masses(*best, [0, 0.5, 1]), atol=0.003)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"exposure": 1, "drift": False},
        {"errors": np.linspace(0.5, 2, 12)},
        {"kind": "increments", "noise_on": "increments"},
    ],
    ids=["plain", "blur", "errors", "values"],
)
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood", "ignore:.*edge of its range")
def test_with_noise_the_likelihood_equals_brute_force(options):
    y = fbm.simulate(11, 0.4, sigma=[0.3, 1, 4], seed=0) + 0.4 * np.random.default_rng(0).normal(size=(3, 12))
    y[1, 4] = np.nan
    members = fbm.fit(y, noise=True, **options)._membership._members
    errors = options.get("errors", np.ones(12))
    unit = members.noise_unit * np.median(options.get("errors", 1))
    own = {key: value for key, value in options.items() if key in ("exposure", "drift", "kind")}
    dense, edges = [reference.Gaussian(row, errors=errors, **own) for row in y], np.linspace(0, 1, 41)
    log_sd, found, expected = np.linspace(-6, 4, 201), [], []
    laws = [
        [0.4, 0.05, 0.1, 0.0, 0.0, 1.0, 0.0],
        [0.6, 0.1, 0.02, -2.0, -1.0, 0.3, 0.0, 0.8, 0.1, -0.5],
        [0.3, 0.04, 0.0, 1.0, 0.5, 0.5, 0.0],
    ]
    for mean, dispersion, noise_variance, slope, *mixture in laws:
        (centres, variances, weights), totals = np.reshape(mixture, (-1, 3)).T, np.zeros(3)
        hursts = (edges[1:] + edges[:-1]) / 2
        size = 1 / dispersion - 1
        for hurst, mass in zip(hursts, stats.beta.pdf(hursts, mean * size, (1 - mean) * size), strict=True):
            density = stats.norm.pdf(
                log_sd[:, None], centres + slope * (hurst - 0.5), variances**0.5
            ) @ special.softmax(weights)
            for i, one in enumerate(dense):
                contrasts = np.linalg.qr(one.design, mode="complete").Q[:, one.design.shape[1] :]
                noise = noise_variance * members.noise_unit**2 * one.noise @ one.noise.T
                covariances = (
                    contrasts.T
                    @ (unit**2 * np.exp(2 * log_sd)[:, None, None] * one.covariance(hurst) + noise)
                    @ contrasts
                )
                x = one.x @ contrasts
                totals[i] += (
                    mass
                    * density
                    @ np.exp(-(np.linalg.slogdet(covariances)[1] + np.linalg.inv(covariances) @ x @ x) / 2)
                )
        expected.append(np.log(totals))
        found.append(marginals(members.curves, np.r_[mean, dispersion, noise_variance, slope, mixture])[0])
    assert_allclose(np.diff(found, axis=0), np.diff(expected, axis=0), atol=3e-3)


@pytest.mark.parametrize("dispersion", [0.002, 0.6])
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_the_scores_are_the_derivatives(dispersion):
    curves = fbm.fit(fbm.simulate(25, 0.3, size=20, seed=0), noise=True)._membership._members.curves
    law = np.array([0.35, dispersion, 0.05, 1.0, -0.3, 0.1, 0.0, 0.3, 0.02, -0.4])
    shifts = 1e-6 * np.eye(len(law))
    differences = [
        (marginals(curves, law + shift)[0] - marginals(curves, law - shift)[0]) / 2e-6 for shift in shifts
    ]
    assert_allclose(marginals(curves, law)[1], np.transpose(differences), rtol=1e-3, atol=1e-3)


def test_a_long_series_needs_only_its_own_part_of_the_rule(monkeypatch):
    y = fbm.simulate(4000, [0.3, 0.5, 0.7], sigma=[0.2, 1, 5], seed=0)
    curves = fbm.fit(
        y + 0.3 * np.random.default_rng(0).normal(size=y.shape), noise=True
    )._membership._members.curves
    law = np.array([0.5, 0.1, 0.08, 0.0, 0.0, 2.0, 0.0])
    by_parts = marginals(curves, law)
    monkeypatch.setattr(scales, "_MOST_NODES", np.inf)
    for found, expected in zip(by_parts, marginals(curves, law), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_an_outlying_member_is_followed_far_into_the_laws_tail():
    y = fbm.simulate(200, [0.5, 0.95], seed=0)
    curves, dense = fbm.fit(y)._membership._members.curves, dense_curves(y, GRID[200:700])
    laws = [(0.4, 0.02), (0.5, 0.03)]
    found = [marginals(curves, np.array([mean, sd**2 / mean / (1 - mean)]))[0] for mean, sd in laws]
    sizes = [(mean, mean * (1 - mean) / sd**2 - 1) for mean, sd in laws]
    expected = [
        special.logsumexp(dense + stats.beta.logpdf(GRID[200:700], m * k, (1 - m) * k), axis=1)
        for m, k in sizes
    ]
    assert_allclose(found[1] - found[0], expected[1] - expected[0], atol=2e-3)
