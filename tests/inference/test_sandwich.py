"""Robust intervals: their factors against dense algebra, and their coverage."""

import numpy as np
import pytest
import reference
from cases import build
from numpy.testing import assert_allclose
from rates import assert_rate, covers
from scipy import linalg, stats
from shocks import SHOCKS, fractional

import fbm_jax as fbm


def dense_factor(dense, hurst):
    """Σ (e d / (1 − ℓ))² / (mean(e²) Σ d²), with d the slope of each prediction that the mean leaves."""
    residual = dense.x - dense.design @ dense.gls(hurst)[0]

    def one_step(hurst, columns):
        factor = np.linalg.cholesky(dense.covariance(hurst))
        return linalg.solve_triangular(factor / factor.diagonal(), columns, lower=True), factor.diagonal()

    errors, sd = one_step(hurst, np.c_[residual, dense.design])
    e, design = errors[:, 0] / sd, errors[:, 1:] / sd[:, None]
    d = (one_step(hurst - 1e-5, residual)[0] - one_step(hurst + 1e-5, residual)[0]) / sd
    d -= design @ np.linalg.lstsq(design, d)[0]
    return np.sum((e * d / (1 - d**2 / (d @ d))) ** 2) / (np.mean(e**2) * (d @ d))


@pytest.mark.filterwarnings("ignore:A second mode")
@pytest.mark.parametrize(("hurst", "ar"), [(0.1, 0), (0.5, 0), (0.8, 0), (0.999, 0), (0.6, 1)])
def test_the_likelihood_ratio_is_divided_by_the_dense_factor(hurst, ar):
    x = fractional(SHOCKS["jump"](np.random.default_rng(1), (1, 400)), hurst)[0]
    result = fbm.fit(x, kind="increments", ar=ar, method="reml")
    dense = reference.Gaussian(x[ar:], kind="increments", exog=x[:-1, None] if ar else None)
    factor = result.test_hurst(0.3).statistic / result.test_hurst(0.3, robust=True).statistic
    assert factor > 1.5
    assert factor == pytest.approx(dense_factor(dense, result.hurst), rel=0.04)
    limit = result.conf_int("hurst", robust=True)[ar]  # with lags, the lower one lies past a second mode
    assert result.test_hurst(limit, robust=True).pvalue == pytest.approx(0.05, abs=1e-5)


def test_with_independent_steps_the_coefficients_get_whites_errors():
    rng, t = np.random.default_rng(0), np.arange(3000)
    x, design = rng.normal(size=3000) * (1 + (t / 1500) ** 2), np.c_[np.ones(3000), t]
    result, influence = fbm.fit(x, 0.5, kind="increments", trend=True), np.linalg.pinv(design)
    white = np.sqrt(influence**2 @ (x - design @ influence @ x) ** 2)
    assert_allclose([result.se("mu", robust=True), result.se("trend", robust=True)], white, rtol=3e-3)
    assert result.se("mu", robust=True) < 0.8 * result.se("mu")
    assert result.test_trend(robust=True).statistic == pytest.approx(result.trend / white[1], rel=3e-3)
    free = fbm.fit(x, kind="increments", trend=True)
    assert result.test_hurst(0.6, robust=True) == pytest.approx(free.test_hurst(0.6, robust=True))


def test_a_jump_that_one_step_fixes_keeps_its_ordinary_error():
    result = fbm.fit(fbm.simulate(500, 0.5, seed=0), 0.5, exog=np.arange(501) > 200)
    assert result.se("beta", robust=True) == pytest.approx(result.se("beta"), rel=0.01)


def test_a_value_that_swamps_the_rest_leaves_sigma_unbounded():
    with pytest.warns(fbm.FitWarning, match="H = 0.999, at the upper edge"):
        result = fbm.fit(
            np.r_[-1e3, np.random.default_rng(0).normal(size=32)], kind="increments", method="reml"
        )
    with np.errstate(over="raise"):
        assert result.conf_int("sigma2", robust=True) == (0, np.inf)


TWO_MODES = pytest.mark.filterwarnings(
    "ignore:.*[Aa] second mode", "ignore:Fitting the mean biases"
)  # in some of the windows


@pytest.mark.parametrize("options", [{}, pytest.param({"ar": 1}, marks=TWO_MODES), {"seasonal": 4}])
def test_batches_and_windows_get_what_each_series_gets_alone(options):
    y = fbm.simulate(400, 0.7, seed=0)
    windows = fbm.rolling(y, 201, step=100, **options).to_frame(robust=True)
    for row, end in enumerate(windows.index):
        alone = fbm.fit(y[end - 200 : end + 1], **options).to_frame(robust=True).select_dtypes(float)
        assert_allclose(windows[alone.columns].iloc[row], alone.iloc[0], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "features",
    [{"gaps", "pool"}, {"irregular", "exog"}, {"noise"}, {"errors", "no_drift"}],
    ids=lambda features: "+".join(sorted(features)),
)
def test_under_the_model_they_are_close_to_the_ordinary_ones(features):
    y, options, *_ = build(features, 500)
    result = fbm.fit(y, **options)
    for name in result.description.estimated:
        assert_allclose(result.se(name, robust=True), result.se(name), rtol=0.6 if name[0] in "sn" else 0.15)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:.* estimates of sigma lie outside")
@pytest.mark.parametrize("shocks", SHOCKS)
def test_they_cover(shocks):
    for seed, (n, hurst) in enumerate([(250, 0.5), (250, 0.75), (1000, 0.5), (1000, 0.75)]):
        result = fbm.fit(
            fractional(SHOCKS[shocks](np.random.default_rng(seed), (2000, n)), hurst), kind="increments"
        )
        assert_rate(covers(result.conf_int("hurst", robust=True), hurst), 0.95)
        assert_rate(covers(result.conf_int("mu", robust=True), 0), 0.95)
        if shocks == "normal":
            assert_rate(covers(result.conf_int("sigma", robust=True), 1), 0.95)
        elif shocks != "t3":
            assert stats.binomtest(covers(result.conf_int("hurst"), hurst).sum(), 2000, 0.95).pvalue < 1e-3


@pytest.mark.simulation
def test_they_cover_in_pools_and_with_gaps():
    x = fractional(SHOCKS["jump"](np.random.default_rng(0), (600, 4, 100)), 0.7)
    x[..., [10, 11, 50, 90]] = np.nan
    # The series do share H, but the test of that takes the variance to be constant.
    with pytest.warns(fbm.FitWarning, match="biases maximum likelihood.*do not share one H"):
        result = fbm.fit(x, kind="increments", pool=1)
    assert covers(result.conf_int("hurst"), 0.7).mean() < 0.87
    assert_rate(covers(result.conf_int("hurst", robust=True), 0.7), 0.95)
