"""Tracks that are stretched along some direction."""

import numpy as np
import pytest
import reference
from particles import as_table
from rates import assert_rate, covers
from scipy.optimize import minimize_scalar
from scipy.stats import matrix_normal

import fbm_jax as fbm
from fbm_jax.population.anisotropy import stretch_tests

pytestmark = pytest.mark.filterwarnings("ignore:Each track has its own drift")


def stretched(count, points, angles, ratio=2.0, noise=0.0, seed=0):
    """Tracks with α = 0.7, and σ = `ratio` along some angles and 1 across."""
    rng = np.random.default_rng(seed)
    along, across = fbm.simulate(points - 1, 0.35, size=(2, count), seed=rng)
    plane = (ratio * along + 1j * across) * np.exp(1j * np.reshape(angles, (-1, 1)))
    return np.stack([plane.real, plane.imag], axis=-1) + noise * rng.normal(size=(count, points, 2))


def freed(positions, **options):
    return fbm.fit_tracks(as_table(positions), anisotropic=True, **options)


@pytest.mark.parametrize(
    "angles", [0, 0.4, np.pi / 4, np.pi / 2, np.arange(200.0)], ids=lambda a: str(np.ravel(a)[:2])
)
def test_a_stretch_is_named_in_any_direction(angles):
    with pytest.warns(
        fbm.FitWarning, match=r"stretched about (1\.[7-9]|2(\.[1-3])?) to 1.*anisotropic=True"
    ) as said:
        fbm.fit_tracks(as_table(stretched(200, 30, angles)), drift=False)
    assert ("each track's own" in str(said[0].message)) == bool(np.ndim(angles))
    assert "share one H" not in str(said[0].message)


@pytest.mark.parametrize("width", [2, 3])
def test_the_tests_keep_their_level_with_heavy_tails_and_drifts(width):
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(400, 12, 10, width)) / rng.chisquare(3, (400, 12, 10, 1)) ** 0.5
    positions = (steps + 5 * rng.normal(size=(400, 12, 1, width))).cumsum(axis=2)
    for pvalues in np.transpose([[test.pvalue for test in stretch_tests(batch)] for batch in positions]):
        assert_rate(pvalues < 0.05, 0.05)


def test_one_track_has_the_maximum_of_the_matrix_normal_likelihood():
    positions = stretched(1, 120, 0.5, ratio=3) + np.outer(np.arange(120), [0.4, -0.1])
    steps = np.diff(positions[0], axis=0)

    def best_at(hurst):
        rows = reference.fgn_covariance(119, hurst)
        weights = np.linalg.solve(rows, np.ones(119))
        mu = weights @ steps / weights.sum()
        columns = (steps - mu).T @ np.linalg.solve(rows, steps - mu) / 119
        return matrix_normal(rowcov=rows, colcov=columns).logpdf(steps - mu), mu, columns

    hurst = minimize_scalar(lambda h: -best_at(h)[0], bounds=(0.05, 0.95), options={"xatol": 1e-7}).x
    loglik, mu, covariance = best_at(hurst)
    result = freed(positions)
    assert (result.hurst[0], result.loglik[0]) == pytest.approx((hurst, loglik), abs=1e-4)
    np.testing.assert_allclose(result.mu[0], mu, atol=1e-4)
    np.testing.assert_allclose(result.covariance[0], covariance, rtol=2e-3)
    assert result.diffusion[0] == pytest.approx(np.trace(covariance) / 4, rel=2e-3)
    assert result.aic[0] == pytest.approx(2 * 6 - 2 * loglik, abs=1e-3)
    np.testing.assert_array_equal(result.positions(0)[:, 1:], positions[0])
    errors = freed(positions, hurst=hurst).se("mu")[0]
    assert errors[0] / errors[1] == pytest.approx(np.sqrt(covariance[0, 0] / covariance[1, 1]), rel=2e-3)


@pytest.mark.parametrize("noise", [0, 0.4])
def test_stretched_tracks_share_one_alpha_again(noise):
    result = freed(stretched(400, 15, np.pi / 4, noise=noise), noise=noise, method="reml")
    group = result.population()
    assert group.test_spread().pvalue > 0.01
    assert covers(group.conf_int("alpha", 0.99), 0.7)
    assert covers(group.conf_int("diffusion", 0.99), 1.25)
    np.testing.assert_allclose(result.covariance[0] / result.sigma2[0], [[1, 0.6], [0.6, 1]], atol=0.05)
    if not noise:  # with which these intervals are slow
        assert_rate(covers(result.conf_int("mu"), 0)[:, 0], 0.95, over=0.03)
    assert "anisotropic" in result.summary()
    assert "known errors" not in result.summary()


def test_tracks_may_have_directions_of_their_own():
    angles = np.linspace(-1.4, 1.4, 40)
    covariance = freed(stretched(40, 300, angles), drift=False).covariance
    found = np.arctan2(2 * covariance[:, 0, 1], covariance[:, 0, 0] - covariance[:, 1, 1]) / 2
    np.testing.assert_allclose(found, angles, atol=0.15)
    with pytest.warns(fbm.FitWarning, match="show only roughly"):
        freed(stretched(300, 15, np.arange(300.0)), drift=False)


def test_a_pool_has_one_covariance():
    result = freed(stretched(100, 40, 0, noise=0.3), pooled=True, noise=True, drift=False)
    np.testing.assert_allclose(result.covariance, [[4, 0], [0, 1]], atol=0.3)
    assert covers(result.conf_int("noise", 0.99), 0.3)


def test_what_cannot_be_turned_back_is_refused():
    positions = stretched(3, 200, 0)
    for name in "forecast", "simulate", "smooth", "segment":
        with pytest.raises(fbm.InputError, match="anisotropic=True"):
            getattr(freed(positions), name)(2)
    with pytest.raises(fbm.InputError, match="own errors"):
        fbm.fit_tracks(as_table(positions).assign(a=0.1, b=0.2), errors=["a", "b"], anisotropic=True)
