"""`compare(models=...)`, `aic` and `bic`."""

import numpy as np
import pytest
import rivals
from numpy.testing import assert_allclose
from reference import fgn_covariance, midpoints
from scipy import special, stats

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
N = 40
LEVEL, LAGS = np.ones(N), abs(np.arange(N)[:, None] - np.arange(N))


def integrated(x, design, covariance):
    """The log of the likelihood's integral over flat coefficients and log σ, less a constant."""
    _, quadratic, log_det, design_log_det = rivals.regression(x, design, covariance)
    return -((len(x) - 1) * np.log(quadratic) + log_det + design_log_det) / 2


def log_mean(values):
    return special.logsumexp(values) - np.log(np.size(values))


def test_the_evidence_is_the_integral_under_the_printed_priors():
    x = fbm.simulate(N, 0.6, shifts={15: 1.2}, kind="stationary", seed=0)
    models = {
        "white": {"hurst": 0.5},
        "fgn": {},
        "ar1": {"hurst": 0.5, "ar": 1},
        "shift": {"hurst": 0.5, "shifts": "auto"},
    }
    table = fbm.compare(x, kind="stationary", models=models)
    sizes = stats.cauchy.ppf(midpoints(0, 1, 400)[0], scale=x.std())
    shifted = x - sizes[:, None, None] * (np.arange(N) >= np.arange(5, N - 4)[:, None])
    expected = [
        integrated(x, LEVEL, np.eye(N)),
        log_mean([integrated(x, LEVEL, fgn_covariance(N, h)) for h in midpoints(0.001, 0.999, 200)[0]]),
        log_mean([integrated(x, LEVEL, phi**LAGS / (1 - phi**2)) for phi in midpoints(-1, 1, 200)[0]]),
        log_mean(-((N - 1) * np.log(N * shifted.var(axis=-1)) + np.log(N)) / 2),
    ]
    assert_allclose(table["log_bayes_factor"], np.array(expected) - expected[0], atol=0.03)
    assert_allclose(table["probability"], special.softmax(expected), atol=0.01)
    rescaled = fbm.compare(5 + 1e4 * x, kind="stationary", models=models, dt=7.0)
    assert_allclose(rescaled["probability"], table["probability"], atol=1e-3)


def test_the_evidence_of_reversion_is_the_integral_over_its_rate():
    y = fbm.simulate(N, 0.5, reversion=0.3, seed=1)
    table = fbm.compare(y, 0.5, drift=True, models={"free": {}, "pulled": {"reversion": True}})
    steps = np.diff(np.eye(N + 1), axis=0)
    lags = abs(np.arange(N + 1)[:, None] - np.arange(N + 1))
    rates = np.exp(midpoints(np.log(0.1 / N), 0, 200)[0])
    pulled = [integrated(np.diff(y), LEVEL, steps @ np.exp(-k * lags) @ steps.T / (2 * k)) for k in rates]
    expected = log_mean(pulled) - integrated(np.diff(y), LEVEL, np.eye(N))
    assert table["log_bayes_factor"]["pulled"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_criteria_come_from_the_full_likelihood(method):
    x = fbm.simulate(N, 0.7, kind="stationary", seed=2)
    height = max(rivals.profile(x, LEVEL, fgn_covariance(N, h)) for h in np.linspace(0.3, 0.95, 131))
    result = fbm.fit(x, kind="stationary", method=method)
    assert_allclose([result.aic, result.bic], [6 - 2 * height, 3 * np.log(N) - 2 * height], atol=1e-3)


@pytest.mark.slow
def test_the_nile_has_a_shift_and_needs_no_memory():
    table = fbm.compare(fbm.datasets.load("nile"), kind="stationary", models="memory")
    assert table["probability"].idxmax().endswith("+shift")
    assert "do not need long memory" in table.attrs["notes"][-1]
    assert "1899" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"models": {"one": {}}}, "at least two"),
        ({"models": {"a": {}, "b": {"kind": "stationary"}}}, "what the observations are"),
        ({"models": {"a": {}, "b": {"lags": 1}}}, "'lags'"),
        ({"models": {"a": {}, "b": {"arma": 3}}}, "Model 'b'"),
        ({"models": "memory", "ar": 1}, "sets ar itself"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(fbm.InputError, match=cause):
        fbm.compare(fbm.simulate(50, 0.5, seed=0), **options)
