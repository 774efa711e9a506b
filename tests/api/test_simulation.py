import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm


@pytest.mark.parametrize("sampler", ["numpy", "jax"])
def test_paths_have_the_law_of_the_model_at_each_hurst(sampler):
    hursts, runs, times = np.array([0.01, 0.7, 0.99]), 40_000, 0.3 * np.arange(1, 7)
    settings = {"mu": 2.0, "sigma": 1.5, "dt": 0.3, "size": (runs, 3)}
    if sampler == "jax":
        y = np.asarray(fbm.sample_paths(jax.random.key(0), 6, hursts, **settings))
    else:
        y = fbm.simulate(6, hursts, seed=0, **settings)
    assert_array_equal(y[..., 0], 0)
    for paths, hurst in zip(y.swapaxes(0, 1), hursts, strict=True):
        white = np.linalg.solve(
            1.5 * np.linalg.cholesky(reference.path_covariance(times, hurst)), (paths[:, 1:] - 2 * times).T
        )
        assert_allclose(white @ white.T / runs, np.eye(6), atol=5 * np.sqrt(2 / runs))


def test_kinds_and_seeds_agree():
    path = fbm.simulate(50, 0.7, seed=3)
    assert_allclose(np.diff(path), fbm.simulate(50, 0.7, seed=3, kind="increments"), atol=1e-14)
    assert_allclose(np.exp(path), fbm.simulate(50, 0.7, seed=3, kind="prices"))
    assert len(np.unique(fbm.simulate(4096, 0.7, size=200, seed=3)[:, -1])) == 200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n is 0"),
        ({"hurst": 1.0}, "hurst is 1.0"),
        ({"sigma": -1}, "sigma is -1"),
        ({"hurst": [0.2, 0.4], "size": 3}, "do not broadcast"),
        ({"seed": -1}, "seed"),
        ({"kind": "prices", "mu": 100}, "overflow"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.simulate(**{"n": 10, "hurst": 0.5} | change)
