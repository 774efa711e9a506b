import numpy as np
import pytest
import reference
from numpyro import distributions as dist
from scipy import special, stats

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
