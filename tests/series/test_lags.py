"""`ar`, against a dense regression on the lags."""

import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from rates import assert_rate, covers
from scipy import linalg, optimize, signal, stats

import fbm_jax as fbm

AR = np.array([0.5, -0.3])
X = 2 + signal.lfilter([1], [1, *-AR], fbm.simulate(400, 0.6, kind="increments", seed=1))[100:]


def lagged(x, lags, skipped=None, exog=None, drift=True):
    skipped = lags if skipped is None else skipped
    columns = [x[skipped - j : len(x) - j, None] for j in range(1, lags + 1)]
    exog = np.empty((len(x), 0)) if exog is None else exog
    return reference.Gaussian(x[skipped:], None, "increments", np.hstack([exog[skipped:], *columns]), drift)


@pytest.mark.filterwarnings("ignore:A second mode", "ignore:Fitting the mean biases")
@settings(max_examples=12)
@given(st.integers(1, 3), st.sampled_from(["path", "increments", "prices"]), st.booleans(), st.booleans())
def test_a_fit_is_the_regression_on_the_lags(lags, kind, drift, with_exog):
    x, column = X / 100, np.cos(np.arange(301) ** 1.5)[:, None]
    y = {"increments": x, "path": np.append(0, x.cumsum()), "prices": np.exp(np.append(0, x.cumsum()))}[kind]
    exog = column[: len(y)] if with_exog else None
    changes = np.diff(exog, axis=0) if with_exog and kind != "increments" else exog
    dense = lagged(x, lags, exog=changes, drift=drift)
    for method in ("ml", "reml"):
        result = fbm.fit(y, kind=kind, ar=lags, drift=drift, exog=exog, method=method)
        at = [
            dense.loglik(h, result.sigma, restricted=method == "reml")
            for h in result.hurst + np.r_[0, -1e-4, 1e-4]
        ]
        assert result.loglik == pytest.approx(at[0], abs=1e-6)
        assert max(at[1:]) < at[0] or result.status == "boundary"
    beta = dense.gls(result.hurst)[0]
    assert_allclose(np.r_[result.beta, result.ar], beta[int(drift) :], atol=1e-7)
    assert result.mu == pytest.approx(drift * beta[0] / (1 - beta[-lags:].sum()), rel=1e-6)
    factor = np.linalg.cholesky(dense.covariance(result.hurst, result.sigma))
    white = linalg.solve_triangular(factor, dense.x - dense.design @ beta, lower=True)
    assert_allclose(result.residuals(), np.r_[[np.nan] * lags, white], atol=1e-6)
    assert result.n == 300 - lags


def test_at_a_known_hurst_the_errors_are_the_regressions():
    beta, covariance, quadratic, _ = lagged(X, 2).gls(0.6)
    covariance, result = covariance * quadratic / 295, fbm.fit(X, 0.6, kind="increments", ar=2, dt=0.5)
    assert_allclose(
        result.conf_int("ar"), stats.t.interval(0.95, 295, beta[1:], covariance.diagonal()[1:] ** 0.5)
    )
    gradient = np.r_[1, [result.mu * 0.5] * 2] / (1 - beta[1:].sum()) / 0.5
    assert result.se("mu") == pytest.approx(np.sqrt(gradient @ covariance @ gradient))


def test_the_trend_and_the_cycle_are_those_of_the_series_not_of_the_regression():
    t = 0.5 * np.arange(300)
    columns = np.c_[t, np.cos(2 * np.pi * t / 7), np.sin(2 * np.pi * t / 7)]
    options = {"kind": "increments", "dt": 0.5, "ar": 2, "trend": True, "seasonal": {7: 1}}
    with pytest.warns(fbm.FitWarning, match="biases maximum likelihood"):
        before, after = fbm.fit(X, **options), fbm.fit(X + 1e7 + columns @ [0.3, 5, -2], **options)
    assert_allclose(np.r_[after.hurst, after.ar], np.r_[before.hurst, before.ar], atol=1e-6)
    changes = np.r_[after.mu - before.mu - 2e7, after.trend - before.trend, after.seasonal - before.seasonal]
    assert_allclose(changes, [0, 0.3, 5, -2], atol=1e-5)
    assert_allclose(after.series().mean - before.series().mean - 1e7, columns @ [0.3, 5, -2], atol=1e-4)
    for name in ("mu", "trend", "seasonal"):
        assert_allclose(after.se(name), before.se(name), rtol=1e-4)
    t = 0.5 * np.arange(300, 304)
    ahead = 1e7 + 0.3 * t + 5 * np.cos(2 * np.pi * t / 7) - 2 * np.sin(2 * np.pi * t / 7)
    assert_allclose(
        np.subtract(after.forecast(4), before.forecast(4)), [ahead, 0 * t, ahead, ahead], atol=1e-4
    )


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_without_drift_a_cycle_is_still_that_of_the_series(kind):
    t = np.arange(301.0)
    waves = np.c_[np.cos(np.pi * t / 2), np.sin(np.pi * t / 2), np.cos(np.pi * t)]
    y = (np.append(0, (X - 2).cumsum()) if kind == "path" else np.append(X - 2, 0)) + waves @ [3, -2, 1]
    result = fbm.fit(y, 0.6, kind=kind, ar=2, seasonal=4, drift=False)
    x, columns = (np.diff(y), np.diff(waves, axis=0)) if kind == "path" else (y, waves)
    factor = np.linalg.cholesky(reference.fgn_covariance(len(x) - 2, 0.6))

    def errors(numbers):
        shocks = np.convolve(x - columns @ numbers[:3], np.r_[1, -numbers[3:]], "valid")
        return linalg.solve_triangular(factor, shocks, lower=True)

    assert_allclose(
        np.r_[result.seasonal, result.ar], optimize.least_squares(errors, np.zeros(5)).x, atol=1e-4
    )


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_a_forecast_feeds_each_step_into_the_next(kind):
    result = fbm.fit(X if kind == "increments" else np.append(0, X.cumsum()), kind=kind, ar=2)
    dense, whole = lagged(X, 2), reference.fgn_covariance(302, result.hurst)
    weights = np.linalg.solve(whole[:298, :298], whole[:298, 298:]).T
    left = np.linalg.cholesky(whole[298:, 298:] - weights @ whole[:298, 298:]) * result.sigma

    def future(numbers):
        beta, values = numbers[:3], list(X[-2:])
        for error in weights @ (dense.x - dense.design @ beta) + left @ numbers[3:]:
            values.append(beta @ [1, values[-1], values[-2]] + error)
        return np.array(values[2:]) if kind == "increments" else X.sum() + np.cumsum(values[2:])

    beta, covariance, *_ = dense.gls(result.hurst, result.sigma)
    centre = np.r_[beta, np.zeros(4)]
    slopes = (
        np.transpose([future(centre + shift) - future(centre - shift) for shift in 1e-5 * np.eye(7)]) / 2e-5
    )
    variances = (slopes @ linalg.block_diag(covariance, np.eye(4)) @ slopes.T).diagonal()
    forecast = result.forecast(4)
    assert_allclose([forecast.mean, forecast.sd], [future(centre), np.sqrt(variances)], rtol=1e-6)
    widening = (forecast.upper - forecast.lower) / (2 * 1.96 * forecast.sd)  # by the errors of H and σ
    assert ((widening > 1) & (widening < 1.1)).all()


def test_gaps_at_the_ends_are_no_gaps():
    plain, padded = (fbm.fit(x, kind="increments", ar=2) for x in (X, np.pad(X, 2, constant_values=np.nan)))
    assert_allclose(padded.forecast(3), np.array(plain.forecast(5))[:, 2:])
    assert_allclose(padded.residuals()[2:-2], plain.residuals())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ar": 1, "noise": True}, "ar cannot go with noise"),
        ({"ar": "auto", "errors": 0.1}, "ar cannot go with noise or errors"),
        ({"ar": 1, "kind": "increments", "trend": True, "drift": False}, "Leave drift=False out"),
        ({"ar": "auto", "kind": "increments", "trend": True, "drift": False}, "Leave drift=False out"),
        ({"ar": "aic"}, 'whole number or "auto"'),
        ({"ar": 0.5}, "whole number"),
        ({"ar": 1, "times": np.arange(300) ** 1.1}, "uneven times"),
        ({"ar": 3, "y": np.sin(np.arange(99.0))}, "follows exactly"),
        ({"ar": 3, "y": X[:9]}, "too short"),
        ({"ar": 1, "y": X * 1e200}, "Rescale"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(**{"y": X} | options)


def test_auto_takes_the_least_bic_on_a_common_sample_for_each_series():
    plain = fbm.simulate(300, 0.6, kind="increments", seed=2)
    criteria = []
    for lags in range(9):
        dense = lagged(X, lags, skipped=8)
        loglik = max(dense.loglik(h, np.sqrt(dense.gls(h)[2] / 292)) for h in np.linspace(0.3, 0.9, 7))
        criteria.append(lags * np.log(292) - 2 * loglik)
    assert np.argmin(criteria) == 2
    both = fbm.fit(pd.DataFrame({"a": X, "b": plain * 1e-40}), kind="increments", ar="auto")
    table = both.to_frame(robust=True).select_dtypes("number")
    for name, x, lags in (("a", X, 2), ("b", plain * 1e-40, 0)):
        alone = fbm.fit(x, kind="increments", ar=lags)
        row = alone.to_frame(robust=True).select_dtypes("number").iloc[0]
        assert_allclose(table.loc[name], row.reindex(table.columns, fill_value=0), rtol=1e-5)
        assert_allclose(both.forecast(2).mean[int(name == "b")], alone.forecast(2).mean)
    post = fbm.posterior([X, plain], kind="increments", ar="auto")
    assert_allclose(post.mean("ar"), [AR, [0, 0]], atol=0.15)
    assert not post.to_arviz(draws=5).posterior["ar"].to_numpy()[:, :, 1].any()


def test_each_series_of_a_pool_keeps_its_own_coefficients():
    other = 1e-2 * X[::-1] + X[:300] ** 2 / 10
    with pytest.warns(fbm.FitWarning, match="biases maximum likelihood.*do not share one sigma"):
        result = fbm.fit([X, other[:200]], kind="increments", ar=1, pool=0)
    denses = lagged(X, 1), lagged(other[:200], 1)
    assert result.loglik == pytest.approx(sum(one.loglik(result.hurst, result.sigma) for one in denses))
    assert_allclose(result.ar[:, 0], [one.gls(result.hurst)[0][1] for one in denses], atol=1e-7)


def test_the_evidence_for_a_prior_on_the_drift_is_a_direct_integral():
    x, prior = X, dist.Normal(1.5, 0.5)
    post, dense = fbm.posterior(x, 0.6, kind="increments", ar=1, prior={"mu": prior}), lagged(x, 1)
    beta, covariance, quadratic, log_det = dense.gls(0.6)
    (mu, d_mu), (phi, d_phi) = reference.midpoints(0, 4, 400), reference.midpoints(-0.3, 0.95, 400)
    errors = np.stack(np.broadcast_arrays(mu[:, None] * (1 - phi), phi), axis=-1) - beta
    form = quadratic + np.vecdot(errors @ np.linalg.inv(covariance), errors)
    weights = (form / quadratic) ** (-299 / 2) * stats.norm.pdf(mu[:, None], 1.5, 0.5)
    constant = (
        stats.gamma.logpdf(1, 299 / 2) + 1 + np.log(2) + (299 * np.log(np.pi * quadratic) + log_det) / 2
    )
    # μ's law is taken to first order in φ's error, which costs about 5 / N of its standard deviation.
    assert post.log_evidence == pytest.approx(np.log(weights.sum() * d_mu * d_phi) - constant, abs=0.05)
    assert post.mean("mu") == pytest.approx(
        np.average(mu, weights=weights.sum(axis=1)), abs=0.05 * post.sd("mu")
    )


@pytest.mark.slow
def test_the_sampler_carries_the_lags():
    options = {"kind": "increments", "ar": 2, "trend": True}
    data = fbm.sample_posterior(
        X, draws=400, chains=2, log_likelihood=True, posterior_predictive=True, **options
    )
    post = fbm.posterior(X, **options)
    for name in ("mu", "hurst", "trend", "ar"):
        assert (
            abs(data.posterior[name].mean(("chain", "draw")) - post.mean(name)) < 0.25 * post.sd(name)
        ).all()
    draw = {name: values.to_numpy()[1, 7] for name, values in data.posterior.items()}
    taps = linalg.convolution_matrix(np.r_[1, -draw["ar"]], 300, "valid")
    inverse = np.linalg.inv(reference.fgn_covariance(298, float(draw["hurst"]))) / draw["sigma"] ** 2
    precision = taps.T @ inverse @ taps
    sd = precision.diagonal()[2:] ** -0.5
    errors = (precision @ (X - draw["mu"] - draw["trend"] * np.arange(300)))[2:] * sd**2
    assert_allclose(data.log_likelihood["y"][1, 7], stats.norm.logpdf(errors, 0, sd), atol=1e-6)
    assert_allclose(data.observed_data["y"], X[2:])
    replicas = data.posterior_predictive["y"].to_numpy()[0]
    assert np.mean([np.corrcoef(x[1:], x[:-1])[0, 1] for x in replicas]) == pytest.approx(
        np.corrcoef(X[1:], X[:-1])[0, 1], abs=0.03
    )


def test_simulated_series_are_stationary_from_the_first_step():
    x = fbm.simulate(3, 0.5, mu=2.0, ar=0.9, size=40_000, kind="increments", seed=0)
    assert_allclose(x.mean(axis=0), 2, atol=0.04)
    assert_allclose(np.cov(x.T), linalg.toeplitz([1, 0.9, 0.81]) / 0.19, rtol=0.03)
    with pytest.raises(fbm.InputError, match="not their number"):
        fbm.simulate(10, 0.5, ar=1)


@pytest.mark.simulation
@pytest.mark.filterwarnings(
    "ignore:In .* fits a second mode",
    "ignore:Fitting the mean biases",
    "ignore:.* estimates of (hurst|ar) lie outside",
)
@pytest.mark.parametrize(("hurst", "phi"), [(0.5, 0.2), (0.5, 0.6), (0.75, 0.3), (0.3, -0.3)])
def test_the_intervals_cover(hurst, phi):
    for n in (500, 2000):
        result = fbm.fit(fbm.simulate(n, hurst, mu=1.0, ar=phi, size=600, seed=n), ar=1)
        for name, truth in {"hurst": hurst, "ar": phi, "mu": 1}.items():
            # Where H is vague, the drift's interval is wider than it need be, as docs/limits.md says.
            over = 0.015 if (name, n, phi) == ("mu", 500, 0.6) else 0
            assert_rate(covers(result.conf_int(name), truth), 0.95, over=over, label=f"{name} at N = {n}")


@pytest.mark.parametrize("options", [{}, {"seasonal": {7: 1}}])
def test_a_lag_that_is_only_rounding_is_refused(options):
    last_step_alone = np.append(np.zeros(300), 1.0)
    with pytest.raises(fbm.InputError, match="follows exactly from its own past"):
        fbm.fit(last_step_alone, ar=1, drift=False, **options)
