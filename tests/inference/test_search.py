import numpy as np
import pytest
import reference
from notes import warns_of

import fbm_jax as fbm


@pytest.mark.parametrize(
    ("n", "hurst"), [(20, 0.5), (101, 0.15), (101, 0.9), (700, 0.02), (700, 0.6), (3000, 0.97)]
)
def test_hurst_is_the_true_maximiser(n, hurst):
    x = fbm.simulate(n, hurst, kind="increments", seed=1)
    found = fbm.fit(x, kind="increments").hurst
    below, at, above = (reference.profile(x, found + step) for step in (-2e-6, 0, 2e-6))
    assert at > max(below, above)


@pytest.mark.parametrize(("n", "hurst"), [(2**17, 0.08), (2**21, 0.6), (2**21, 0.93)])
def test_hurst_is_the_maximiser_in_long_series(n, hurst):
    y = fbm.simulate(n, hurst, seed=0)
    found = fbm.fit(y)
    below, at, above = (fbm.fit(y, found.hurst + step).loglik for step in (-2e-6, 0, 2e-6))
    assert at > max(below, above)


@pytest.mark.parametrize("n", [4, 9, 30, 100])
@pytest.mark.parametrize("options", [{}, {"method": "reml"}, {"drift": False}])
def test_the_maximum_is_global(n, options):
    rng = np.random.default_rng(n)
    y = fbm.simulate(n, rng.uniform(0.01, 0.99, 2000), mu=rng.normal(size=2000), seed=rng)
    y[::2] += rng.normal(size=(1000, n + 1))
    note = None
    if n < 10:
        note = "Time runs along the last axis"  # so many series of so few values look transposed
    elif n == 30 and not options:
        note = "biases maximum likelihood"
    with warns_of(note):
        result = fbm.fit(y, **options)
    assert (result.profile(np.linspace(0.001, 0.999, 200)).max(axis=1) < result.loglik + 1e-8).all()


@pytest.mark.parametrize("noise", [True, 0.5])
def test_the_maximum_with_noise_is_global(noise):
    rng = np.random.default_rng(0)
    y = fbm.simulate(40, rng.uniform(0.05, 0.95, 400), seed=rng) + rng.normal(size=(400, 41)) * rng.uniform(
        0, 2, (400, 1)
    )
    best = np.max([fbm.fit(y, hurst, noise=noise).loglik for hurst in np.linspace(0.001, 0.999, 30)], axis=0)
    with pytest.warns(fbm.FitWarning, match="biases maximum likelihood"):
        assert (fbm.fit(y, noise=noise).loglik > best - 1e-6).all()


def test_a_climb_that_starts_on_the_upper_limit_of_hurst_follows_it():
    y = fbm.simulate(3000, 0.98, mu=0.1, seed=41) + 3 * np.random.default_rng(41).normal(size=3001)
    with pytest.warns(fbm.FitWarning, match="H = 0.999, at the upper edge"):
        result = fbm.fit(y, noise=2.9, method="reml")

    def restricted(sigma):
        _, quadratic, log_det, variance = reference.levinson(np.diff(y), result.hurst, (2.9 / sigma) ** 2)
        return -(2999 * np.log(sigma**2) + log_det - np.log(variance) + quadratic / sigma**2) / 2

    below, at, above = (restricted(factor * result.sigma) for factor in (0.999, 1, 1.001))
    assert at > max(below, above)
