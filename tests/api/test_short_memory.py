"""`arma=`, and `ar=` where it is exact or has twin modes."""

import numpy as np
import pytest
import rivals
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from rates import covers
from reference import maximise
from scipy import stats

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
VALUES = {"kind": "stationary"}


@pytest.mark.parametrize("process", ["fbm", "arfima"])
@pytest.mark.parametrize(
    ("hurst", "ar", "ma", "gaps"),
    [
        (0.8, [0.6], [], 0),
        (0.12, [0.99], [], 6),
        (0.3, [0.8, -0.81], [0.5], 0),
        (0.6, [], [0.97], 6),
        (0.7, [-0.95], [0.4], 6),
    ],
)
def test_the_likelihood_is_the_dense_one(process, hurst, ar, ma, gaps):
    n, rng = 160, np.random.default_rng(0)
    x = fbm.simulate(n, hurst, mu=3.0, ar=ar, ma=ma, process=process, seed=1, **VALUES)
    x[rng.choice(np.arange(1, n - 1), gaps, replace=False)] = np.nan
    exog, seen = rng.normal(size=n), np.isfinite(x)
    result = fbm.fit(x, arma=(len(ar), len(ma)), process=process, exog=exog, trend=True, **VALUES)
    design = np.c_[np.ones(n), np.arange(n), exog][seen]

    def covariance(*shape):
        return rivals.arma_covariance(n, *shape, process)[np.ix_(seen, seen)]

    at_fit = covariance(result.hurst, result.ar, result.ma)
    beta, quadratic, *_ = rivals.regression(x[seen], design, at_fit)
    assert result.loglik == pytest.approx(rivals.profile(x[seen], design, at_fit), abs=1e-5)
    assert_allclose([result.mu, result.trend, *result.beta], beta, rtol=1e-5, atol=1e-7)
    assert result.sigma2 == pytest.approx(quadratic / seen.sum(), rel=1e-6)
    assert result.loglik > rivals.profile(x[seen], design, covariance(hurst, ar, ma))


def test_the_estimate_and_the_limits_are_those_of_the_dense_likelihood():
    x = fbm.simulate(120, 0.7, ma=0.6, seed=2, **VALUES)
    result = fbm.fit(x, arma=(0, 1), drift=False, **VALUES)

    def dense(hurst, theta):
        return rivals.profile(x, np.empty((120, 0)), rivals.arma_covariance(120, hurst, ma=[theta]))

    height, place = maximise(dense, [0.7, 0.6])
    assert_allclose([result.loglik, result.hurst, *result.ma], [height, *place], atol=1e-4)
    for limit in result.conf_int("hurst"):
        at_limit, _ = maximise(lambda theta, hurst=limit: dense(hurst, theta), result.ma)
        assert 2 * (height - at_limit) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_noise_on_the_values_is_exact():
    x = fbm.simulate(150, 0.6, ar=0.8, seed=3, **VALUES) + np.random.default_rng(3).normal(0, 1, 150)
    result = fbm.fit(x, arma=(1, 0), noise=1.0, noise_on="increments", **VALUES)
    covariance = result.sigma2 * rivals.arma_covariance(150, result.hurst, result.ar) + np.eye(150)
    expected = stats.multivariate_normal.logpdf(x - result.mu, cov=covariance)
    assert result.loglik == pytest.approx(expected, abs=1e-6)


def test_a_batch_with_known_noise_has_the_limits_of_each_series():
    x = fbm.simulate(60, 0.6, ar=0.6, size=2, seed=0, **VALUES)
    options = {"arma": (1, 0), "noise": 0.3, "noise_on": "increments", **VALUES}
    batch = fbm.fit(x, **options)
    for level in (0.5, 0.95):  # at the second, some limits are bounds of H, and the rest are sought alone
        apart = [fbm.fit(one, **options).conf_int("hurst", level) for one in x]
        assert_allclose(np.transpose(batch.conf_int("hurst", level)), apart, atol=2e-3)


def test_predictions_and_residuals_are_the_dense_ones():
    x = fbm.simulate(200, 0.7, ar=0.5, ma=0.4, seed=4, **VALUES)
    x[[30, 31, 90]] = np.nan
    result, seen = fbm.fit(x, arma=(1, 1), drift=False, **VALUES), np.isfinite(x)
    covariance = result.sigma2 * rivals.arma_covariance(205, result.hurst, result.ar, result.ma)
    mean, _ = rivals.conditioned(covariance, np.r_[x, np.full(5, np.nan)])
    assert_allclose(np.r_[result.smooth().mean[~seen], result.forecast(5).mean], mean, atol=1e-6)
    white = np.linalg.solve(np.linalg.cholesky(covariance[:200, :200][np.ix_(seen, seen)]), x[seen])
    residuals = result.residuals()
    assert_allclose(residuals[np.isfinite(residuals)], white, atol=1e-6)


def test_draws_have_the_dense_covariance():
    x = fbm.simulate(6, 0.8, ar=0.7, ma=-0.3, size=40_000, seed=0, **VALUES)
    assert_allclose(np.cov(x.T), rivals.arma_covariance(6, 0.8, [0.7], [-0.3]), rtol=0.04)


def test_ar_is_exact_only_in_the_series_that_have_gaps():
    x = fbm.simulate(400, 0.65, ar=0.5, size=2, seed=5, **VALUES)
    x[1, [100, 250]] = np.nan
    with pytest.warns(fbm.FitWarning, match="exact"):
        both = fbm.fit(x, ar=1, **VALUES)
    assert "exact_ar" in [finding.code for finding in both.findings]
    apart = fbm.fit(x[0], ar=1, **VALUES), fbm.fit(x[1], arma=(1, 0), **VALUES)
    assert_allclose(both.loglik, [one.loglik for one in apart], atol=1e-4)
    assert_allclose(both.ar, [one.ar for one in apart], atol=1e-3)
    with pytest.raises(fbm.InputError, match="arma="):
        fbm.fit(x[1], ar=1, exog=np.sin(np.arange(400)), **VALUES)


def test_a_population_leaves_out_the_series_in_which_ar_has_gaps():
    y = fbm.simulate(200, 0.6, ar=0.3, size=12, seed=0)
    y[0, 50] = np.nan
    result = fbm.fit(y, ar=1)
    with pytest.warns(fbm.FitWarning, match="leaves out 1 of 12"):
        hurst = result.population().to_frame()["hurst"]
    y[0] = 1.0  # a constant series is left out too
    assert_allclose(hurst, fbm.fit(y, ar=1).population().to_frame()["hurst"])
    assert hurst.isna().tolist() == [True] + [False] * 11


@pytest.mark.slow
def test_bic_finds_the_orders():
    result = fbm.fit(fbm.simulate(2000, 0.7, ma=0.6, seed=6, **VALUES), arma="auto", **VALUES)
    assert (len(result.ar), len(result.ma)) == (0, 1)
    assert result.bic == pytest.approx(4 * np.log(2000) - 2 * result.loglik)


def test_the_rough_twin_wins():
    y = fbm.simulate(3000, 0.12, ar=0.99, seed=0, **VALUES)
    result = fbm.fit(y, ar=1, **VALUES)
    assert covers(result.conf_int("hurst"), 0.12)
    modes = result.modes()
    assert modes["hurst"][0] == pytest.approx(0.12, abs=0.03)
    assert modes["below_best"].is_monotonic_increasing


def test_the_profile_plot_shows_a_twin_outside_the_interval():
    result = fbm.fit(fbm.simulate(1000, 0.12, ar=0.99, seed=0, **VALUES), ar=1, **VALUES)
    _, twin = result.modes().itertuples()
    assert twin.hurst > result.conf_int("hurst")[1]
    restricted = fbm.plots.profile(result, Figure().subplots()).lines[1]
    assert np.interp(twin.hurst, *restricted.get_data()) == pytest.approx(-twin.below_best, abs=0.2)


@pytest.mark.simulation
@pytest.mark.parametrize(("hurst", "phi"), [(0.12, 0.99), (0.1, 0.95), (0.1, 0.9)])
def test_the_interval_covers_a_rough_series_that_reverts_slowly(hurst, phi):
    result = fbm.fit(fbm.simulate(1000, hurst, ar=phi, size=1000, seed=0, **VALUES), ar=1, **VALUES)
    assert covers(result.conf_int("hurst"), hurst).mean() >= 0.9


@pytest.mark.slow
@settings(max_examples=8)
@given(
    orders=st.sampled_from([(1, 0), (0, 1), (1, 1)]),
    process=st.sampled_from(["fbm", "arfima"]),
    kind=st.sampled_from(["path", "stationary"]),
    gaps=st.booleans(),
    scale=st.sampled_from([1e-6, 1e5]),
)
def test_the_unit_of_the_values_changes_only_the_scale(orders, process, kind, gaps, scale):
    y = fbm.simulate(300, 0.6, ar=0.5, ma=0.4, kind=kind, seed=7)
    y[50:53] = np.nan if gaps else y[50:53]
    first, second = (fbm.fit(y * one, arma=orders, process=process, kind=kind) for one in (1, scale))
    assert second.loglik == pytest.approx(first.loglik - first.n * np.log(scale), abs=1e-4)
    assert second.sigma == pytest.approx(first.sigma * scale, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arma": 1}, "two orders"),
        ({"arma": ((1,), 1)}, "an order of arma"),
        ({"arma": (-1, 0)}, "an order of arma"),
        ({"arma": (1, 0), "ar": 1}, "Give one of them"),
        ({"arma": (1, 0), "times": np.arange(51) ** 1.5}, "whole steps"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(fbm.InputError, match=cause):
        fbm.fit(fbm.simulate(50, 0.5, seed=0), **options)


def test_varves_as_in_r(published):
    x = np.log(fbm.read_table(published / "varve.csv")["varve"])
    result = fbm.fit(x, process="arfima", arma=(0, 1), **VALUES)
    assert_allclose([result.d, *result.ma, result.mu], [0.4089730, -0.0705603, 3.0775613], atol=1e-4)


def test_realized_variance_is_rough(published):
    x = np.log(fbm.read_table(published / "spx2_rv.csv")["SPX2.rv"].to_numpy())
    assert fbm.fit(x, ar=1, **VALUES).hurst == pytest.approx(0.11, abs=0.01)
