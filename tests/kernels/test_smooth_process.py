"""A process with far less power at high frequencies than fGn, which faint noise therefore changes."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg, special, stats

import fbm_jax as fbm
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.kernels.parameters import HURST
from fbm_jax.kernels.rates import rate_rule

INERTIA = 20.0


def unscaled(lags, hurst):
    """D(t), up to a factor, for a velocity whose autocovariance is (1 + t / INERTIA)^(2H − 2)."""
    return np.expm1(2 * hurst * np.log1p(lags / INERTIA)) - 2 * hurst * lags / INERTIA


@dataclass(frozen=True)
class Inertial(Process):
    """It has only the three methods that every process must have."""

    name, title = "inertial", "A power law with inertia"
    parameters = (HURST,)

    def displacement(self, lags, point):
        return unscaled(lags, point.hurst[..., None]) / unscaled(1.0, point.hurst[..., None])

    def rate_density(self, log_rates, point):
        hurst = point.hurst[..., None]
        level = hurst * (2 * hurst - 1) * special.rgamma(2 - 2 * hurst) / INERTIA ** (2 * hurst)
        shape = np.exp((2 - 2 * hurst) * log_rates - INERTIA * np.exp(log_rates))
        return level * shape / unscaled(1.0, hurst)

    def spectrum(self, omega, point):
        rule, sines = rate_rule(1e7, 1.0), 4 * np.sin(omega / 2) ** 2
        drops = -np.expm1(-rule.rates[:, None])
        of_each_rate = drops**2 * (drops - sines / 2) / (drops**2 + (1 - drops) * sines)
        slowest = self.slow_weight(rule, point)[..., None]
        return 1 - slowest + 2 * self.exponential_weights(rule, point) @ of_each_rate


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_a_fit_with_faint_noise_has_the_dense_likelihood(monkeypatch, noise):
    process, n = Inertial(), 300
    monkeypatch.setitem(PROCESSES, process.name, process)

    def covariance(hurst, sigma, noise):
        displacement = unscaled(abs(np.arange(-1.0, n + 1)), hurst) / unscaled(1.0, hurst)
        row = sigma**2 * np.diff(displacement, 2) / 2
        row[:2] += noise**2 * np.array([2, -1])
        return linalg.toeplitz(row)

    x = np.linalg.cholesky(covariance(0.7, 1.0, noise)) @ np.random.default_rng(0).standard_normal(n)
    result = fbm.fit(np.append(0, x.cumsum()), process=process.name, noise=True, hurst=0.7)
    dense = stats.multivariate_normal(np.full(n, result.mu), covariance(0.7, result.sigma, result.noise))
    assert result.loglik == pytest.approx(dense.logpdf(x), abs=1e-4)
