import numpy as np
import pytest
import reference
from numpyro import distributions as dist
from scipy import linalg, special, stats

import fbm_jax as fbm

Y = fbm.simulate(40, 0.7, mu=0.4, seed=2)
DENSE = reference.Gaussian(Y, 0.5 * np.arange(41))


def test_default_bayes_factors_against_brute_force():
    def log_prior(mu, sigma, hurst):
        return stats.cauchy.logpdf(mu, scale=sigma * 0.5**hurst / 0.5) - np.log(
            sigma * 24 * np.log(10) * 0.998
        )

    table, x = fbm.compare(Y, dt=0.5), np.diff(Y)
    brownian = special.gammaln(20) - np.log(2) - 20 * np.log(np.pi * x @ x) - np.log(24 * np.log(10))
    assert table.loc["brownian", "log_evidence"] == pytest.approx(brownian)
    assert table.loc["fbm+drift", "log_evidence"] == pytest.approx(
        reference.brute_force(DENSE, log_prior, (-14, 15), (0.3, 9), (0.1, 0.999))[0], abs=1e-3
    )
    assert table["probability"].sum() == pytest.approx(1)
    assert "Cauchy" in str(table)


def test_compare_finds_memory_drift_and_noise():
    y = fbm.simulate(2000, [0.5, 0.5, 0.3, 0.75], mu=[0, 0.3, 0, 0], seed=0)
    y[3] += np.random.default_rng(0).normal(size=2001)
    best = fbm.compare(y, noise=True)["probability"].unstack().idxmax(axis=1)
    assert list(best) == ["brownian", "brownian+drift", "fbm", "fbm+noise"]


def test_short_memory_is_not_taken_for_long_memory_once_every_model_has_it():
    y = fbm.simulate(2000, 0.5, ar=0.3, seed=0)
    plain, lagged = (fbm.compare(y, ar=ar).attrs["probabilities"]["memory"] for ar in (0, "auto"))
    assert plain > 0.99
    assert lagged < 0.5


def test_no_bayes_factor_from_an_improper_prior():
    with pytest.raises(fbm.InputError, match="improper"):
        fbm.compare(Y, prior={"mu": dist.ImproperUniform(dist.constraints.real, (), ())})


def evidence_of_a_trend_from_zero(x, hurst):
    """Integrate x(t) − bt = φ (x(t−1) − b(t−1)) + fGn over σ, φ and the regression's slope b (1 − φ)."""
    t, half = np.arange(len(x)), (len(x) - 2) / 2
    factor = np.linalg.cholesky(reference.fgn_covariance(len(x) - 1, hurst))
    columns = np.c_[x[1:], x[:-1], t[1:], t[:-1]]
    values, lags, times, lagged_times = linalg.solve_triangular(factor, columns, lower=True).T
    phi, width = reference.midpoints(-1, 1.5, 2000)
    left, line = values - phi[:, None] * lags, times - phi[:, None] * lagged_times
    precision = np.vecdot(line, line)
    quadratic = np.vecdot(left, left) - np.vecdot(left, line) ** 2 / precision
    given_phi = np.log(abs(1 - phi) * width) - half * np.log(np.pi * quadratic) - np.log(precision) / 2
    constant = special.gammaln(half) - np.log(2 * 24 * np.log(10)) - np.log(factor.diagonal()).sum()
    return special.logsumexp(given_phi) + constant


@pytest.mark.parametrize("level", [0, 1, 15])
@pytest.mark.parametrize("dt", [1, 0.25])
def test_with_a_trend_and_lags_the_models_without_drift_start_from_zero(level, dt):
    x = fbm.simulate(200, 0.6, ar=0.3, kind="increments", seed=1) + level + np.arange(200)
    table = fbm.compare(x, 0.6, kind="increments", trend=True, ar=1, dt=dt)
    for name, hurst in (("brownian", 0.5), ("fbm", 0.6)):
        expected = evidence_of_a_trend_from_zero(x, hurst) - np.log(dt)  # the slope is for a unit of time
        # The evidence is taken to first order in φ's error, which counts the more the further 0 lies out.
        tolerance = 0.01 + 0.02 * abs(table.loc[f"{name}+drift", "log_evidence"] - expected)
        assert table.loc[name, "log_evidence"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
def test_a_steep_trend_from_zero_is_no_level():
    x = fbm.simulate(300, 0.6, ar=[0.5], size=2, kind="increments", seed=1)
    x[1] = fbm.simulate(300, 0.6, kind="increments", seed=2)  # for which BIC takes no lag
    options = {"kind": "increments", "trend": True, "ar": "auto"}
    flat, steep = (fbm.compare(x + slope * np.arange(300), **options) for slope in (0, 2))
    assert np.allclose(steep["log_evidence"], flat["log_evidence"], atol=1e-4)
    assert np.allclose(flat["log_evidence"][1], fbm.compare(x[1], **options)["log_evidence"], atol=1e-4)


def test_the_drift_of_a_stationary_series_is_called_its_level():
    x = 15 + fbm.simulate(100, 0.6, size=2, kind="increments", seed=0)
    one, batch = (fbm.compare(y, kind="increments") for y in (x[0], x))
    assert "Is the level other than 0? The probability is 1.000." in one.attrs["notes"]
    assert "Is there drift" not in repr(one)
    for table in (one, batch):
        assert any("mean level" in note and "test_trend()" in note for note in table.attrs["notes"])
    for table in (fbm.compare(Y), fbm.compare(x[0] - 15, kind="increments", drift=False)):
        assert "level" not in repr(table)
