import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)
STEPS = 3


def test_the_test_of_no_memory_has_its_size():
    assert np.mean(
        fbm.fit(fbm.simulate(100, 0.5, size=8000, seed=0)).test_hurst().pvalue < 0.05
    ) == pytest.approx(0.05, abs=0.008)


def test_hurst_interval_and_test_invert_the_restricted_likelihood():
    dense, result = reference.Gaussian(Y), fbm.fit(Y, method="reml")

    def restricted(hurst):
        return dense.loglik(hurst, np.sqrt(dense.gls(hurst)[2] / 199), restricted=True)

    assert result.loglik == pytest.approx(restricted(result.hurst), abs=1e-7)
    assert_allclose(
        [2 * (result.loglik - restricted(h)) for h in result.conf_int("hurst")],
        stats.chi2.ppf(0.95, 1),
        rtol=1e-5,
    )
    assert result.test_hurst(0.6).statistic == pytest.approx(2 * (result.loglik - restricted(0.6)))
    bend = (2 * result.loglik - restricted(result.hurst + 1e-3) - restricted(result.hurst - 1e-3)) / 1e-6
    assert result.se("hurst") == pytest.approx(bend**-0.5, rel=0.01)


def build(features, n):
    """Return y and fit's options, and each series with STEPS future values as a dense Gaussian."""
    rng, kind = np.random.default_rng(n), "increments" if "increments" in features else "path"
    points, intervals = n + (kind == "increments"), np.ones(n - (kind == "path"))
    if "grid" in features:
        intervals[[5, 17, 30]] = 2, 3, 2
    if "irregular" in features:
        intervals = rng.uniform(0.3, 2, len(intervals))
    step = np.median(intervals)
    times = 0.5 * np.cumsum(np.r_[0, intervals, [step] * STEPS])
    factor = np.linalg.cholesky(reference.path_covariance(times[1:], 0.65))
    y = np.pad(rng.normal(size=(2, len(times) - 1)) @ factor.T, [(0, 0), (1, 0)]) + np.outer(
        [0.2, -0.1], times
    )
    y += 0.5 * rng.normal(size=y.shape) * bool({"noise", "known_noise"} & features)
    y = (np.diff(y) if kind == "increments" else y)[: 1 + ("pool" in features)]
    exog = (
        np.c_[np.arange(n + STEPS) > n / 2, 50 + np.sin(np.arange(n + STEPS))] if "exog" in features else None
    )
    if "gaps" in features:
        y[0, [0, 8, 9, 20, n - 1]] = y[-1, [12, 33]] = np.nan
    options = {
        "kind": kind,
        "drift": "no_drift" not in features,
        "noise": 0.5 if "known_noise" in features else "noise" in features,
    }
    options |= {"times": times[:points]} if {"grid", "irregular"} & features else {"dt": 0.5}
    options |= {"exog": None if exog is None else exog[:n], "pool": 0 if "pool" in features else None}
    wholes = [reference.Gaussian(row, times, kind, exog, options["drift"]) for row in y]
    pasts = [
        reference.Gaussian(row[:n], times[:points], kind, options["exog"], options["drift"]) for row in y
    ]
    return (
        y[:, :n] if "pool" in features else y[0, :n],
        options,
        pasts,
        wholes,
        None if exog is None else exog[n:],
    )


def test_noise_interval_inverts_the_restricted_likelihood():
    y, options, (dense,), *_ = build({"noise"}, 120)
    result = fbm.fit(y, method="reml", **options)
    upper = result.conf_int("noise")[1]
    peak, _ = reference.maximise(
        lambda u, s: dense.loglik(1 / (1 + np.exp(-u)), s, upper, restricted=True), [1, 1]
    )
    assert 2 * (result.loglik - peak) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
