import numpy as np
import pytest
import reference
from scipy import stats

import fbm_jax as fbm


@pytest.mark.parametrize("hurst", [0.25, 0.75])
def test_moments_of_the_closed_forms(hurst):
    n, runs, times = 20, 100_000, 0.5 * np.arange(1, 21)
    result = fbm.fit(fbm.simulate(n, hurst, mu=0.8, sigma=1.5, dt=0.5, size=runs, seed=0), hurst, dt=0.5)
    variance = 2.25 / (times @ np.linalg.solve(reference.path_covariance(times, hurst), times))
    assert result.mu.mean() == pytest.approx(0.8, abs=4 * np.sqrt(variance / runs))
    assert result.mu.var() == pytest.approx(variance, rel=0.02)
    assert result.sigma2.mean() == pytest.approx(2.25 * (n - 1) / n, rel=0.004)
    assert result.sigma2.var() == pytest.approx(2 * (n - 1) * 2.25**2 / n**2, rel=0.02)


def test_normal_limits():
    n, times = 2000, np.arange(1.0, 2001)
    result = fbm.fit(fbm.simulate(n, 0.7, mu=0.8, size=1500, seed=0), 0.7)
    information = times @ np.linalg.solve(reference.path_covariance(times, 0.7), times)
    assert stats.kstest(np.sqrt(information) * (result.mu - 0.8), "norm").pvalue > 0.01
    assert stats.kstest(np.sqrt(n / 2) * (result.sigma2 - 1), "norm").pvalue > 0.01
