"""Gaps, times, noise, errors, blur, pools and covariates, alone and together, against dense algebra."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference
from cases import STEPS, build
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import fbm_jax as fbm

FEATURES = [
    "gaps",
    "grid",
    "irregular",
    "noise",
    "known_noise",
    "exog",
    "pool",
    "no_drift",
    "increments",
    "errors",
    "blur",
]
CLASHES = [{"grid", "irregular"}, {"noise", "known_noise"}, {"blur", "irregular"}]
CASES = [{one} for one in FEATURES] + [
    set(pair) for pair in itertools.combinations(FEATURES, 2) if set(pair) not in CLASHES
]
CASES.append({"gaps", "irregular", "noise", "exog", "pool"})
# Whether these come depends on the draw, since a few dozen noisy values say little about H.
short_draws = pytest.mark.filterwarnings(
    "ignore:.*biases maximum likelihood", "ignore:H = 0.999, at the upper edge"
)


def dense_forecast(whole, hurst, sigma, noise):
    covariance, design = whole.covariance(hurst, sigma, noise), whole.design
    past, future = slice(-STEPS), slice(-STEPS, None)
    inverse = np.linalg.inv(covariance[past, past])
    beta_covariance = np.linalg.inv(design[past].T @ inverse @ design[past])
    weights = covariance[future, past] @ inverse
    left = design[future] - weights @ design[past]
    mean = weights @ whole.x[past] + left @ beta_covariance @ design[past].T @ inverse @ whole.x[past]
    return mean, covariance[future, future] - weights @ covariance[
        past, future
    ] + left @ beta_covariance @ left.T


@short_draws
@pytest.mark.parametrize(
    ("features", "n"),
    [(case, 50) for case in CASES]
    + [(case, 230) for case in CASES if "gaps" in case and "irregular" not in case],
    ids=lambda v: "+".join(sorted(v)) if isinstance(v, set) else v,
)
def test_equals_the_dense_computation(features, n):
    check_against_dense(features, n)


@short_draws
@settings(max_examples=15)
@given(
    st.sets(st.sampled_from(FEATURES), min_size=3).filter(lambda mix: not any(map(mix.issuperset, CLASHES))),
    st.integers(40, 160),
)
def test_so_does_any_mix(features, n):
    check_against_dense(features, n)


def check_against_dense(features, n):
    y, options, pasts, wholes, future = build(features, n)
    for method in ("reml", "ml"):
        result = fbm.fit(y, method=method, **options)
        point = np.array([result.hurst, result.sigma, result.noise])

        def loglik(point, restricted=method == "reml"):
            return sum(past.loglik(*point, restricted=restricted) for past in pasts)

        assert result.loglik == pytest.approx(loglik(point), abs=1e-6)
        for shift in np.vstack([np.eye(3), -np.eye(3)])[np.tile([True, True, "noise" in features], 2)]:
            assert (
                loglik(np.clip(point + 1e-3 * shift, [0.001, 0, 0], [0.999, 1e9, 1e9])) < result.loglik + 1e-6
            )

    forecast, residuals = result.forecast(STEPS, exog=future), np.atleast_2d(result.residuals())
    for i, (past, whole, row) in enumerate(zip(pasts, wholes, np.atleast_2d(y), strict=True)):
        beta = past.gls(*point)[0]
        assert_allclose(
            np.r_[np.ravel(result.mu)[i : i + options["drift"]], np.atleast_2d(result.beta)[i]],
            beta,
            atol=1e-7,
        )
        white = linalg.solve_triangular(
            np.linalg.cholesky(past.covariance(*point)), past.x - past.design @ beta, lower=True
        )
        assert_allclose(residuals[i][np.isfinite(residuals[i])], white, atol=1e-6)
        mean, covariance = dense_forecast(whole, *point)
        if options["kind"] == "path":
            mean, covariance = row[np.isfinite(row)][-1] + mean.cumsum(), covariance.cumsum(0).cumsum(1)
        assert_allclose(np.atleast_2d(forecast.mean)[i], mean, atol=1e-6)
        assert_allclose(np.atleast_2d(forecast.sd)[i], np.sqrt(covariance.diagonal()), rtol=1e-6)


def test_zero_noise_is_a_normal_result():
    y = fbm.simulate(300, 0.6, size=10, seed=0)
    result, plain = fbm.fit(y, noise=True), fbm.fit(y)
    none = result.noise == 0
    assert none.sum() >= 3
    assert (result.status == "ok").all()
    assert_allclose(result.hurst[none], plain.hurst[none], atol=1e-6)
    assert (result.conf_int("noise")[1] > 0).all()


def test_covariates_get_exact_t_intervals_however_they_are_scaled():
    x, years = fbm.simulate(100, 0.7, kind="increments", seed=0), np.arange(1900.0, 2000)
    beta, covariance, quadratic, _ = reference.Gaussian(
        x, kind="increments", exog=np.c_[years - 1950, (years - 1950) ** 2]
    ).gls(0.7)
    result = fbm.fit(x, 0.7, kind="increments", exog=np.c_[years, years**2])
    error = np.sqrt(quadratic / 97 * covariance[2, 2])
    assert_allclose(
        np.array(result.conf_int("beta"))[:, 1], stats.t.interval(0.95, 97, beta[2], error), rtol=1e-6
    )
    assert result.se("beta")[1] == pytest.approx(error, rel=1e-6)


def test_gaps_masks_times_and_dates_are_the_same_thing():
    y, dates = fbm.simulate(300, 0.7, mu=1, seed=0), pd.date_range("2021-03-01", periods=301, tz="UTC")
    kept = ~np.isin(np.arange(301), [4, 100, 101])
    gappy = fbm.fit(np.where(kept, y, np.nan))
    for other in (
        fbm.fit(np.ma.array(y, mask=~kept)),
        fbm.fit(y[kept], times=np.flatnonzero(kept)),
        fbm.fit(y[kept], times=dates[kept]),
    ):
        assert_allclose([other.mu, other.loglik, other.gaps], [gappy.mu, gappy.loglik, 3])
    assert fbm.fit(y[kept], times=dates[kept], time_unit="weeks").mu == pytest.approx(7 * gappy.mu)
    assert "3 gaps" in gappy.summary()
    assert "time in days" in other.summary()


def test_a_long_series_with_gaps_equals_independent_steps_at_one_half():
    rng, y = np.random.default_rng(0), fbm.simulate(100_000, 0.5, seed=0)
    kept = np.setdiff1d(np.arange(len(y)), rng.choice(np.arange(1, 100_000), 100, replace=False))
    result, spans, x = fbm.fit(y[kept], 0.5, times=0.1 * kept), 0.1 * np.diff(kept), np.diff(y[kept])
    mu = x.sum() / spans.sum()
    sigma = np.sqrt(np.mean((x - mu * spans) ** 2 / spans))
    assert result.loglik == pytest.approx(
        stats.norm.logpdf(x, mu * spans, sigma * np.sqrt(spans)).sum(), abs=1e-6
    )
    ahead, forecast = 0.1 * np.arange(1, 6), result.forecast(5)
    assert_allclose(forecast.mean, y[-1] + mu * ahead)
    assert_allclose(forecast.sd, sigma * np.sqrt(ahead + ahead**2 / spans.sum()))
    assert_allclose(result.residuals(), (x - mu * spans) / (sigma * np.sqrt(spans)), atol=1e-8)


def test_pools_of_different_lengths_leave_out_a_bad_member():
    y = [fbm.simulate(n, 0.6, seed=n) for n in (40, 70)]
    with pytest.warns(fbm.FitWarning, match="1 of 3"):
        result = fbm.fit([y[0], np.zeros(30), y[1]], pool=0)
    peak, where = reference.maximise(
        lambda h, s: sum(reference.Gaussian(one).loglik(h, s) for one in y), [0.5, 1]
    )
    assert_allclose([result.loglik, result.hurst, result.sigma], [peak, *where], atol=1e-5)
    assert list(result.series_status) == ["ok", "constant", "ok"]


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"kind": "increments"}])
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_series_with_their_own_lengths_and_gaps_get_what_each_gets_alone(options):
    rng, kind = np.random.default_rng(0), options.get("kind", "path")
    y = [fbm.simulate(n, 0.7, kind=kind, seed=n) for n in [*range(30, 90, 5), 300, 300, 300, 301]]
    for one in y[2:]:
        one[rng.random(len(one)) < 0.04] = np.nan
    together, alone = fbm.fit(y, **options), [fbm.fit(one, **options) for one in y]
    for name in ("hurst", "mu", "loglik", "gaps"):
        assert_allclose(getattr(together, name), [getattr(one, name) for one in alone], atol=2e-6)


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_a_mistyped_time_is_one_more_gap(kind):
    times, x = np.append(np.arange(200.0), 4e7), np.random.default_rng(0).normal(size=201)
    result = fbm.fit(x if kind == "increments" else x.cumsum(), times=times, kind=kind, drift=False)
    spans = np.array([times - 1, times] if kind == "increments" else [times[:-1], times[1:]])
    factor = result.sigma * np.linalg.cholesky(reference.span_covariance(spans, result.hurst))
    white = linalg.solve_triangular(factor, x[-len(factor) :], lower=True)
    assert result.loglik == pytest.approx(
        stats.norm.logpdf(white).sum() - np.log(factor.diagonal()).sum(), abs=1e-7
    )
    assert result.gaps == 4e7 - 200


def test_many_uneven_times_and_many_gaps_equal_independent_steps_at_one_half():
    rng = np.random.default_rng(0)
    for spans in (rng.exponential(size=20_000), rng.geometric(0.5, 20_000)):
        x = np.sqrt(spans) * rng.normal(size=len(spans))
        result = fbm.fit(np.append(0, x.cumsum()), 0.5, times=np.append(0, spans.cumsum()), drift=False)
        assert result.sigma2 == pytest.approx(np.mean(x**2 / spans), rel=1e-7)
