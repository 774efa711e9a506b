import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


def coverage(limits, truth):
    return np.mean((limits[0] <= truth) & (truth <= limits[1]), axis=0)


@pytest.mark.parametrize(("known", "runs"), [(0.75, 4000), (None, 400)])
@pytest.mark.slow
def test_forecast_intervals_cover(known, runs):
    y = fbm.simulate(80, 0.75, mu=0.2, size=runs, seed=1)
    forecast = fbm.fit(y[:, :61], known).forecast(20)
    assert_allclose(
        coverage((forecast.lower, forecast.upper), y[:, 61:])[[0, 4, 19]],
        0.95,
        atol=3 * np.sqrt(0.95 * 0.05 / runs),
    )


def test_forecasts_of_prices_are_log_normal():
    y = fbm.simulate(100, 0.6, sigma=0.1, seed=0)
    log, price = fbm.fit(y).forecast(4), fbm.fit(np.exp(y), kind="prices").forecast(4)
    law = stats.lognorm(log.sd, scale=np.exp(log.mean))
    assert_allclose(price, [law.mean(), law.std(), np.exp(log.lower), np.exp(log.upper)], rtol=1e-6)
