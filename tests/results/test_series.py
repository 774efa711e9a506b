import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(80, 0.7, mu=0.3, size=2, seed=0)


def test_one_series_of_a_batch_beside_its_model():
    y = np.where(np.arange(81) == 9, np.nan, Y)
    result = fbm.fit(pd.DataFrame(y.T, columns=["a", "b"]), dt=0.5, noise=0.2)
    one, (mu, sigma, hurst) = result.series(1), (result.mu[1], result.sigma[1], result.hurst[1])
    dense = reference.Gaussian(y[1], 0.5 * np.arange(81))
    assert (one.name, one.regular, len(one.errors())) == ("b", False, 79)
    assert_allclose(one.mean, y[1, 0] + mu * 0.5 * np.arange(81))
    assert_allclose(one.deviations, dense.x - mu * dense.design[:, 0], atol=1e-12)
    covariance = dense.covariance(hurst, sigma, 0.2)
    assert_allclose(one.msd(one.spans[1] - one.spans[0]), covariance.diagonal())
    assert_allclose(one.errors(), np.linalg.solve(np.linalg.cholesky(covariance), one.deviations), atol=1e-9)
    assert_allclose(one.forecast(2), np.array(result.forecast(2))[:, 1])


def test_the_spectrum_integrates_to_the_variance():
    result = fbm.fit(Y[0], 0.3, noise=0.4)
    omega = np.pi * (np.arange(4000) + 0.5) / 4000
    assert result.series().spectrum(omega).mean() == pytest.approx(result.sigma2 + 2 * 0.4**2, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*could not be fitted")
def test_a_series_that_was_not_fitted_says_why():
    result = fbm.fit([Y[0], np.ones(9)])
    assert (result.fitted.tolist(), list(result.refusals)) == ([True, False], [1])
    with pytest.raises(fbm.InputError, match="constant"):
        result.series(1)
