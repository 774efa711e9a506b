"""Tables for a paper: standard errors, LaTeX and digits."""

import re

import numpy as np
import pandas as pd
import particles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fbm_jax as fbm
from fbm_jax.report.digits import with_interval

X = np.random.default_rng(0).normal(size=(3, 200))


def test_the_errors_of_white_noise_are_those_of_least_squares():
    frame = fbm.fit(X, 0.5, kind="stationary", trend=True).to_frame(None, se=True)
    lines = [stats.linregress(np.arange(200), x) for x in X]
    assert_allclose(frame["trend_se"], [line.stderr for line in lines])
    assert_allclose(frame["mean_se"], [line.intercept_stderr for line in lines])
    assert_array_equal(frame["hurst_se"], 0)


@pytest.mark.parametrize("robust", [False, True])
def test_every_estimate_with_limits_gets_an_error(robust):
    exog = pd.DataFrame(X[1:].T, columns=["rain", "rain_se"])
    result = fbm.fit(X[0], kind="stationary", exog=exog, process="arfima", dt=0.5)
    frame = result.to_frame(se=True, robust=robust)
    assert all(name.replace("_lower", "_se") in frame for name in frame.filter(like="_lower"))
    assert_array_equal(frame[["beta_rain_se", "beta_rain_se_se"]].iloc[0], result.se("beta", robust=robust))
    assert frame["beta_rain_se_estimate"].item() == result.beta[1]


@pytest.mark.parametrize("pooled", [False, True])
def test_tracks_have_errors_of_alpha_diffusion_and_each_drift(pooled):
    result = fbm.fit_tracks(particles.tracks(3, 80), pooled=pooled, method="reml")
    frame = result.to_frame(se=True)
    assert_allclose(frame["alpha_se"], 2 * frame["hurst_se"])
    assert_allclose(frame["diffusion_se"], frame["sigma"] * frame["sigma_se"], rtol=0.1)
    assert_array_equal(frame[["mu_x_se", "mu_y_se"]], result.se("mu"))


def test_a_precise_estimate_differs_from_its_limits_wherever_it_is_printed():
    summary = fbm.fit(288.15 + 1e-4 * X[0], 0.5, kind="stationary").summary()
    expected = 288.15 + 1e-4 * np.array([X[0].mean(), *stats.ttest_1samp(X[0], 0).confidence_interval()])
    for text, start in (summary, "mu"), (summary.as_latex(), r"$\mu$"):
        (row,) = (line for line in text.splitlines() if line.startswith(start))
        assert_allclose(np.array(re.findall(r"288\.\d+", row), dtype=float), expected, atol=1e-6, rtol=0)


@given(st.floats(-1e12, 1e12).filter(lambda value: abs(value) > 1e-12), st.floats(-11, 1))
def test_an_interval_keeps_its_width(value, exponent):
    half = abs(value) * 10**exponent
    shown, lower, upper = map(
        float, re.split(r" \(| to ", with_interval(value, value - half, value + half)[:-1])
    )
    assert lower < shown < upper
    assert upper - lower == pytest.approx(2 * half, rel=0.35)


def test_latex_escapes_names_and_keeps_the_notes():
    table = pd.DataFrame(1e-7 * X.cumsum(axis=1).T, columns=["5% of $x_1$", "[a] Δ¹⁸α", r"\input{b}"])
    summary = fbm.fit(table, 0.5).summary()
    latex = summary.as_latex()
    assert all(
        name in latex
        for name in (r"5\% of \$x\_1\$", r"{[}a] $\Delta$$^1$$^8$$\alpha$", r"\textbackslash{}input\{b\}")
    )
    assert r"\times 10^{-8}$" in latex
    assert {line.count("&") for line in latex.splitlines() if line.endswith(r"\\")} == {6}
    assert latex.startswith("% The residual checks")


def test_latex_keeps_a_significant_zero():
    x = X[0] - X[0].mean() + 0.50004
    assert r"$\mu$ & $0.500$" in fbm.fit(x, 0.5, kind="stationary").summary().as_latex()
