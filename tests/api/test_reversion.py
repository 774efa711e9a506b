"""`reversion=`: the fractional Ornstein–Uhlenbeck process, on the host and in JAX."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import particles
import pytest
import rivals
from numpy.testing import assert_allclose
from rates import assert_rate, covers
from scipy import integrate, special, stats

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


def test_the_reference_is_the_integral_of_the_spectrum():
    hurst, rate, lag = 0.7, 0.3, 2.0

    def spectrum(omega):
        return omega ** (1 - 2 * hurst) / (rate**2 + omega**2)

    near = integrate.quad(lambda omega: spectrum(omega) * (1 - np.cos(omega * lag)), 0, 1)[0]
    far = (
        integrate.quad(spectrum, 1, np.inf)[0]
        - integrate.quad(spectrum, 1, np.inf, weight="cos", wvar=lag)[0]
    )
    expected = 2 * special.gamma(2 * hurst + 1) * np.sin(np.pi * hurst) / np.pi * (near + far)
    assert float(rivals.reverting_msd(lag, hurst, rate)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("layout", ["even", "gaps", "uneven"])
@pytest.mark.parametrize(("hurst", "rate"), [(0.1, 1e-3), (0.3, 2.0), (0.5, 0.1), (0.9, 0.05)])
def test_the_likelihood_is_the_dense_one(layout, hurst, rate):
    rng = np.random.default_rng(0)
    steps = {"even": np.ones(70), "gaps": 1.0 + (rng.random(70) < 0.1), "uneven": rng.uniform(0.3, 2, 20)}[
        layout
    ]
    times, x = np.r_[0, steps.cumsum()], rng.normal(size=len(steps))
    result = fbm.fit(np.r_[0, x.cumsum()], hurst, times=times, reversion=rate, drift=True)
    covariance = rivals.reverting_covariance(times, hurst, rate)
    beta, quadratic, *_ = rivals.regression(x, steps, covariance)
    assert_allclose([result.mu, result.sigma2], [*beta, quadratic / len(x)], rtol=1e-5)
    assert result.loglik == pytest.approx(rivals.profile(x, steps, covariance), abs=1e-5)


def test_the_estimates_are_in_units_of_time():
    y = fbm.simulate(80, 0.6, reversion=0.8, dt=0.25, seed=1) + np.random.default_rng(1).normal(0, 0.1, 81)
    result = fbm.fit(y, reversion=True, dt=0.25, noise=0.1)
    hurst, rate, noise = result.hurst, result.reversion, 0.1 * np.diff(np.eye(81), axis=0)

    def dense(rate):
        covariance = result.sigma2 * rivals.reverting_covariance(np.arange(81) / 4, hurst, rate)
        return stats.multivariate_normal.logpdf(np.diff(y), cov=covariance + noise @ noise.T)

    assert result.loglik == pytest.approx(dense(rate), abs=1e-4)
    assert result.loglik > max(dense(rate * 0.95), dense(rate * 1.05))
    assert result.half_life == pytest.approx(np.log(2) / rate)
    assert result.plateau == pytest.approx(
        result.sigma2 * special.gamma(2 * hurst + 1) * rate ** (-2 * hurst)
    )
    assert_allclose(result.conf_int("half_life"), np.log(2) / np.array(result.conf_int("reversion"))[::-1])


@pytest.mark.slow
def test_blur_and_noise_together():
    """A blurred value is taken as the mean of 40 on a finer path, which is exact to about 1e-3."""
    y = fbm.simulate(40, 0.5, reversion=0.3, exposure=1, seed=3) + np.random.default_rng(3).normal(0, 0.4, 41)
    result, times = fbm.fit(y, 0.5, reversion=True, exposure=1, noise=0.4), np.arange(41 * 40) / 40
    fine = np.exp(-result.reversion * abs(times[:, None] - times)) / (2 * result.reversion)
    values = result.sigma2 * fine.reshape(41, 40, 41, 40).mean(axis=(1, 3)) + 0.16 * np.eye(41)
    expected = stats.multivariate_normal.logpdf(np.diff(y), cov=np.diff(np.diff(values), axis=0))
    assert result.loglik == pytest.approx(expected, abs=3e-3)
    assert fbm.fit(y, reversion=True, exposure=1, noise=True).loglik >= result.loglik - 1e-6


def test_a_forecast_is_the_dense_one():
    y = fbm.simulate(60, 0.3, reversion=0.2, seed=2)
    covariance = rivals.reverting_covariance(np.arange(71.0), 0.3, 0.2)
    steps, _ = rivals.conditioned(covariance, np.r_[np.diff(y), np.full(10, np.nan)])
    assert_allclose(fbm.fit(y, 0.3, reversion=0.2).forecast(10).mean, y[-1] + steps.cumsum(), atol=1e-6)


def test_draws_have_the_displacement():
    y = fbm.simulate(40, 0.7, reversion=0.3, size=20_000, seed=0)
    expected = [float(rivals.reverting_msd(lag, 0.7, 0.3)) for lag in (1, 5, 40)]
    assert_allclose((y[:, [1, 5, 40]] ** 2).mean(axis=0), expected, rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "points"), [(0.5, 100), (1.0, 50)])
def test_brownian_tracks_in_a_box(step, points):
    rng, width = np.random.default_rng(0), 6.0
    free = rng.uniform(0, width, (2, 200, 1)) + rng.normal(0, step, (2, 200, points)).cumsum(axis=-1)
    x, y = abs((free + width) % (2 * width) - width).reshape(2, -1)
    particle, frame = np.divmod(np.arange(len(x)), points)
    table = pd.DataFrame({"particle": particle, "frame": frame, "x": x, "y": y})
    assert "levels_off" in [finding.code for finding in fbm.fit_tracks(table).check()]
    confined = fbm.fit_tracks(table, reversion=True, pooled=True)
    assert confined.alpha == pytest.approx(1, abs=0.07)
    assert confined.plateau == pytest.approx(2 * width**2 / 6, rel=0.1)
    assert confined.test_reversion().pvalue < 1e-4


@pytest.mark.parametrize(
    "options", [{}, {"mu": 0.3}, {"exposure": 1.0}, {"exposure": 0.4}, {"spread": 0.15, "log_sigma_sd": 0.5}]
)
def test_free_tracks_are_not_said_to_level_off(options):
    table = particles.tracks(100, 30, 0.35, **options)
    assert "levels_off" not in [finding.code for finding in fbm.fit_tracks(table).check()]


@pytest.mark.simulation
def test_the_intervals_cover():
    result = fbm.fit(fbm.simulate(500, 0.4, reversion=0.1, size=500, seed=0), reversion=True)
    for name, truth in (("hurst", 0.4), ("reversion", 0.1), ("sigma", 1.0)):
        assert_rate(covers(result.conf_int(name), truth), 0.95, label=name)


@pytest.mark.parametrize("test", ["test_reversion", "test_shift"])
@pytest.mark.parametrize("hurst", [0.3, 0.6, 0.9])
@pytest.mark.parametrize(
    "n", [pytest.param(100, marks=pytest.mark.simulation), pytest.param(1000, marks=pytest.mark.exhaustive)]
)
def test_the_tests_against_fbm_have_their_size(test, hurst, n):
    kind = "path" if test == "test_reversion" else "stationary"
    result = fbm.fit(fbm.simulate(n, hurst, kind=kind, size=1000, seed=0), kind=kind)
    share = np.mean(getattr(result, test)().pvalue < 0.05)
    print(f"{test}, H = {hurst}, N = {n}: {share:.1%}")
    assert 0.03 <= share <= 0.07


@pytest.mark.simulation
@pytest.mark.device
def test_jax_gives_the_fit_and_its_derivative():
    y = fbm.simulate(100, 0.4, reversion=0.4, dt=0.5, size=3, seed=1)
    result, joint = fbm.fit(y, reversion=True, dt=0.5), partial(fbm.joint_mle, reversion=True, dt=0.5)
    found = jax.jit(jax.vmap(joint))(y)
    for name in ("hurst", "reversion", "sigma2", "plateau", "loglik"):
        assert_allclose(getattr(found, name), getattr(result, name), rtol=1e-3, err_msg=name)
    nudge = 1e-3 * np.sin(np.arange(101))
    above, below = fbm.fit(y[0] + [nudge, -nudge], reversion=True, dt=0.5).reversion
    slope = jax.jit(jax.grad(lambda one: joint(one).reversion))(y[0])
    assert slope @ nudge == pytest.approx((above - below) / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.device
def test_jax_gives_the_dense_likelihood():
    y = fbm.simulate(30, 0.4, reversion=0.2, seed=1)
    expected = stats.multivariate_normal.logpdf(
        np.diff(y), cov=4 * rivals.reverting_covariance(np.arange(31.0), 0.3, 0.1)
    )
    assert fbm.log_likelihood(y, 0.0, 2.0, 0.3, reversion=0.1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reversion": True, "kind": "stationary"}, "as a path"),
        ({"reversion": -1.0}, "negative"),
        ({"reversion": True, "ar": 1}, "ar or arma"),
        ({"reversion": True, "process": "arfima"}, 'process="fbm"'),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(fbm.InputError, match=cause):
        fbm.fit(fbm.simulate(50, 0.5, seed=0), **options)
