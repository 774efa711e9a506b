"""An expensive series is searched directly, and gets its intervals from a patch."""

import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.inference import patch
from fbm_jax.likelihood.pools import Pools
from fbm_jax.runtime import chunk


def noisy(n, hurst, sd, seed=0):
    y = fbm.simulate(n, hurst, mu=0.1, seed=seed) + sd * np.random.default_rng(seed).normal(size=n + 1)
    y[[3, 20]] = np.nan
    return y


def treat_as_expensive(monkeypatch):
    monkeypatch.setattr(chunk, "_EXPENSIVE", {1: 0, 2: 0})


def table(result):
    """Return rows of the estimate, its standard error and its limits."""
    names = result.description.estimated
    return np.hstack(
        [np.reshape([result.estimate(p), result.se(p), *result.conf_int(p)], (4, -1)) for p in names]
    ).T


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (noisy(3000, 0.7, 0), {}),
        (noisy(3000, 0.7, 1), {"noise": True, "exog": np.sin(np.arange(3001) / 50)}),
        (noisy(3000, 0.7, 1), {"noise": 1.0}),
        (noisy(3000, 0.4, 0), {"noise": True}),
        (noisy(1000, 0.3, 1), {"noise": True, "hurst": 0.3}),
        (noisy(900, 0.95, 0.5), {"noise": True}),
        pytest.param(noisy(300, 0.1, 2), {"noise": True}, marks=pytest.mark.slow),
        ([noisy(500, 0.6, 0.5), np.zeros(9), noisy(300, 0.6, 0.5, 1)], {"noise": True, "pool": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 3 series could not be fitted")
def test_the_answers_are_those_of_the_tiles(monkeypatch, y, options):
    tiled = fbm.fit(y, **options)
    expected = table(tiled)
    treat_as_expensive(monkeypatch)
    result = pickle.loads(pickle.dumps(fbm.fit(y, **options)))
    found, fitted = table(result), np.isfinite(expected[:, 0])
    assert_allclose(found[:, 0], expected[:, 0], atol=1e-5)
    assert abs((found - expected) / expected[:, 1:2])[fitted].max() < 0.01
    assert result.test_hurst().statistic == pytest.approx(tiled.test_hurst().statistic, abs=1e-4)
    assert (next(result._study.chunks()).problem.table.slots < 0).all()


def test_the_estimates_are_the_dense_optimum_and_take_few_points(monkeypatch):
    rng, points, compute = np.random.default_rng(0), [], Pools.by_member
    times = np.sort(rng.choice(4000, 400, replace=False)) ** 1.01
    y = np.append(
        0, np.linalg.cholesky(reference.path_covariance(times[1:] - times[0], 0.7)) @ rng.normal(size=399)
    )
    y += 2 * rng.normal(size=400)

    def counted(self, rows, grid, *options):
        points.append(len(grid.hurst))
        return compute(self, rows, grid, *options)

    monkeypatch.setattr(Pools, "by_member", counted)
    result = fbm.fit(y, times=times, noise=True)
    assert sum(points) < 168  # one tile
    _, expected = reference.maximise(reference.Gaussian(y, times).loglik, [0.7, 1, 2])
    assert_allclose([result.hurst, result.sigma, result.noise], expected, atol=1e-5)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
def test_the_maximum_is_global(monkeypatch, noise):
    rng = np.random.default_rng(0)
    y = fbm.simulate(25, rng.uniform(0.01, 0.99, 60), seed=rng) + rng.normal(size=(60, 26))
    y[np.arange(60), 1 + np.arange(60) % 8] = y[np.arange(60), 10 + np.arange(60) // 8] = np.nan
    highest = fbm.fit(y, noise=noise).profile(np.linspace(0.001, 0.999, 50)).max(axis=1)
    treat_as_expensive(monkeypatch)
    assert (fbm.fit(y, noise=noise).loglik > highest - 1e-5).all()


def test_tiles_serve_where_a_patch_cannot(monkeypatch):
    y = noisy(500, 0.7, 0)
    expected = fbm.fit(y).conf_int("sigma", 0.9999), fbm.fit(y).conf_int("sigma")
    treat_as_expensive(monkeypatch)
    assert_allclose(fbm.fit(y).conf_int("sigma", 0.9999), expected[0], rtol=1e-7)
    monkeypatch.setattr(patch, "_ATTEMPTS", 0)
    assert_allclose(fbm.fit(y).conf_int("sigma"), expected[1], rtol=1e-7)
