"""A second kind of noise, defined here alone, works in every solver and in the statistics.

It is the example of docs/contributing.md.
"""

from dataclasses import replace

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import integrate

import fbm_jax as fbm
from fbm_jax.inference.fitting import fit_on_host
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.kernels.noise import Noise, PathNoise
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import as_panel


class StepNoise(Noise):
    place, at_start, at_end = "increments", 0.0, 1.0

    def floor(self, hurst, scales):
        return (1 - hurst) * hurst * scales.longest ** (hurst - 1)


class NoisySteps(reference.Gaussian):
    def covariance(self, hurst, sigma=1.0, noise=0.0):
        return super().covariance(hurst, sigma) + noise**2 * np.eye(len(self.x))


def series(n, missing, seed=1):
    rng = np.random.default_rng(seed)
    x = fbm.simulate(n, 0.9, mu=1.0, kind="increments", seed=rng) + 0.8 * rng.normal(size=n)
    x[missing] = np.nan
    return x


def study_of(x, hurst, noise):
    setup = make_setup(as_panel(x), hurst, {"kind": "increments", "noise": noise})
    return Study(replace(setup, model=replace(setup.model, noise=StepNoise())))


@pytest.mark.parametrize("noise", [pytest.param(True, marks=pytest.mark.slow), 0.8])
@pytest.mark.parametrize(
    ("n", "missing", "seed"),  # seeds whose maximum has noise in it, as few samples of 50 do
    [(250, [], 1), (250, [7, 8, 100], 1), (50, [7, 8], 7), (300, slice(1, 299, 2), 1)],
    ids=["spectral", "holes", "nested", "sequential"],
)
def test_a_fit_equals_the_dense_one(n, missing, seed, noise):
    x = series(n, missing, seed)
    study, dense = study_of(x, None, noise), NoisySteps(x, kind="increments")
    result = fbm.FitResult(study, fit_on_host(study, restricted=False), "ml")
    point = result.hurst, result.sigma, result.noise
    assert result.noise > 0.3
    assert result.loglik == pytest.approx(dense.loglik(*point), abs=1e-7)
    if noise is True:
        highest, _ = reference.maximise(dense.loglik, point)
    else:
        highest, _ = reference.maximise(lambda *free: dense.loglik(*free, noise), point[:2])
    assert result.loglik == pytest.approx(highest, abs=1e-6)
    white = np.linalg.solve(np.linalg.cholesky(dense.covariance(*point)), dense.x - result.mu)
    assert_allclose(result.residuals()[np.isfinite(x)], white, atol=1e-7)
    whole = NoisySteps(np.append(x, 0.0), kind="increments").covariance(*point)
    following = result.mu + whole[-1, :-1] @ np.linalg.solve(whole[:-1, :-1], dense.x - result.mu)
    assert result.forecast(1).mean[0] == pytest.approx(following, abs=1e-7)


def test_a_posterior_equals_a_direct_integral():
    x = series(60, [])
    post, dense = fbm.Posterior(study_of(x, 0.9, 0.8), Prior()), NoisySteps(x, kind="increments")
    sigma = np.linspace(1e-6, 8, 801)
    likelihood = np.exp([dense.loglik(0.9, value, 0.8, restricted=True) for value in sigma])
    density = likelihood * sigma / (sigma**2 + 0.8**2)  # flat in the log of the total variance
    mean = integrate.simpson(density * sigma, x=sigma) / integrate.simpson(density, x=sigma)
    assert post.mean("sigma") == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize(("noise", "family"), [(PathNoise(), reference.Gaussian), (StepNoise(), NoisySteps)])
def test_draws_have_the_models_covariance(noise, family):
    model, rng = CovarianceModel(noise=noise), np.random.default_rng(0)
    draws = [model.draw(4, Point(np.array(0.8), np.array(0.5)), rng) for _ in range(6000)]
    expected = family(np.zeros(4), kind="increments").covariance(0.8, noise=0.5**0.5)
    assert_allclose(np.cov(np.transpose(draws)), expected, atol=0.12)
