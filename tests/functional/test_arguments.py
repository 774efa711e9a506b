"""Arguments that could be misread without a word: flags, labels, masks and mixed kinds of array."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax.bayes import FractionalGaussianNoise

N = 60
EXOG = np.random.default_rng(0).normal(size=(N + 1, 2))
Y = fbm.simulate(N, [0.3, 0.5, 0.7], seed=0)
HURST = np.array([0.2, 0.4, 0.8])


@pytest.mark.parametrize(
    "function",
    [
        lambda noise: fbm.joint_mle(Y, noise=noise),
        lambda noise: fbm.log_likelihood(Y, 0.0, 1.0, 0.5, noise=noise),
        lambda noise: fbm.sample_paths(jax.random.key(0), N, 0.5, noise=noise),
    ],
)
def test_a_traced_flag_is_no_noise_of_size_one(function):
    with pytest.raises(fbm.InputError, match="noise"):
        jax.jit(function)(True)
    with pytest.raises(fbm.InputError, match="several flags"):
        function(np.array([True, False, True]))


def test_parameters_are_matched_by_their_labels():
    grid = xr.DataArray(Y.T, dims=("time", "site"), coords={"site": list("abc")})
    backwards = xr.DataArray(HURST[::-1], coords={"site": list("cba")})
    expected = fbm.fit(Y, HURST).sigma2
    for y in (grid, grid.to_pandas()):
        for hurst in (backwards, backwards.to_series()):
            assert_allclose(fbm.mle(y, hurst).sigma2, expected)
    assert_allclose(fbm.mle(grid, 0.5, dt=backwards).mu, fbm.fit(Y, 0.5).mu / HURST)
    with pytest.raises(fbm.InputError, match="lacks some"):
        fbm.mle(grid, backwards[:2])

    host = fbm.fit(Y[0], 0.5, exog=EXOG)
    beta, exog = pd.Series(host.beta, ["a", "b"])[::-1], pd.DataFrame(EXOG, columns=["a", "b"])
    assert_allclose(fbm.log_likelihood(Y[0], host.mu, host.sigma, 0.5, exog=exog, beta=beta), host.loglik)


@pytest.mark.slow
def test_jax_arguments_do_not_round_a_numpy_path_with_a_large_offset():
    y, offset = Y - Y[:, :1], 4e6
    expected = fbm.fit(y[:, 1:], 0.6, exog=EXOG[1:], origin=0.0).sigma2

    def sigma2(exog, origin):
        return fbm.mle(y[:, 1:] + offset, 0.6, exog=exog, origin=origin).sigma2

    with jax.enable_x64(False):
        given = jnp.asarray(EXOG[1:]), jnp.float32(offset)
        assert_allclose(sigma2(*given), expected, rtol=1e-5)
        assert_allclose(jax.jit(sigma2)(*given), expected, rtol=0.02)  # only the first step is rounded


def test_a_masked_covariate_spoils_only_its_series():
    exog = np.ma.array(np.tile(EXOG, (3, 1, 1)))
    exog[1, 9, 0] = np.ma.masked
    assert_array_equal(np.isnan(fbm.mle(Y, 0.5, exog=exog).sigma2), [False, True, False])


def test_a_default_that_is_spelled_out_must_match_the_compressed_data():
    data = fbm.compress(fbm.compress(Y, exposure=1.0), dt=2.0)
    with pytest.raises(fbm.InputError, match=r"compressed with exposure=1\.0"):
        fbm.joint_mle(data, exposure=0.0)


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
def test_a_straight_line_has_no_estimate(place):
    line = 0.1 * np.arange(N + 1.0)
    assert np.isnan(fbm.mle(place([line, 7e3 - line]), 0.5).sigma2).all()
    assert np.isnan(fbm.mle(place(np.exp(line)), 0.5, kind="prices").sigma2)


def test_a_distribution_takes_labelled_series_and_a_gap_spoils_all_pointwise_terms():
    x, law = np.diff(Y[0]), FractionalGaussianNoise(n=N, validate_args=True)
    expected = -(np.log(2 * np.pi) + x**2) / 2
    assert_allclose([law.log_prob(pd.Series(x)), law.log_prob(xr.DataArray(x))], expected.sum())
    terms = law.pointwise_log_prob(np.array([x, np.where(np.arange(N) == 4, np.nan, x)]))
    assert_allclose(terms, [expected, expected * np.nan])
