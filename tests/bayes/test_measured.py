"""The distributions with noise, blur, another process and a mean, against dense algebra."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from measured import MEASUREMENTS, path_covariance, step_covariance
from numpy.testing import assert_allclose
from scipy import stats

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, FractionalGaussianNoise

N, MU, SIGMA, DT = 12, 0.4, 1.5, 0.5
HURSTS = np.array([0.2, 0.9])
LOC = np.sin(np.arange(N))
Y = np.random.default_rng(0).normal(size=N)
each_model = pytest.mark.parametrize(
    ("family", "options"),
    [
        (FractionalBrownianMotion, MEASUREMENTS["noisy_blur"]),
        (FractionalGaussianNoise, MEASUREMENTS["noisy_arfima"]),
    ],
    ids=MEASUREMENTS,
)


def dense(family, hurst, **options):
    is_path = family is FractionalBrownianMotion
    covariance = (path_covariance if is_path else step_covariance)(N, SIGMA, hurst, DT, **options)
    return stats.multivariate_normal(LOC + MU * DT * (np.arange(1, N + 1) if is_path else 1), covariance)


def left_out(family, hurst, **options):
    """Return each increment's log-density given the others, as the joint one less that of the others."""
    steps = np.diff(Y - LOC, prepend=0) if family is FractionalBrownianMotion else Y - LOC
    steps, covariance = steps - MU * DT, step_covariance(N, SIGMA, hurst, DT, **options)
    others = [
        stats.multivariate_normal(cov=covariance[kept][:, kept]).logpdf(steps[kept])
        for kept in ~np.eye(N, dtype=bool)
    ]
    return stats.multivariate_normal(cov=covariance).logpdf(steps) - np.array(others)


@each_model
def test_moments_of_a_law_that_is_an_argument_of_jit(family, options):
    law = family(MU, SIGMA, HURSTS, N, DT, loc=np.array([[0 * LOC], [LOC], [-LOC]]), **options)
    mean, variance, covariance = jax.jit(lambda law: (law.mean, law.variance, law.covariance_matrix))(law)
    expected = dense(family, HURSTS[1], **options)
    assert (mean.shape, variance.shape, covariance.shape) == ((3, 2, N), (3, 2, N), (3, 2, N, N))
    assert_allclose(np.asarray(mean)[1, 1], expected.mean)
    assert_allclose(np.asarray(variance)[1, 1], expected.cov.diagonal(), rtol=1e-10)
    assert_allclose(np.asarray(covariance)[1, 1], expected.cov, rtol=1e-10)


@each_model
@pytest.mark.slow
@pytest.mark.device
def test_densities_under_vmap(family, options):
    def densities(hurst):
        law = family(MU, SIGMA, hurst, N, DT, loc=LOC, **options)
        return law.log_prob(Y), law.entropy(), law.pointwise_log_prob(Y)

    found = np.column_stack(jax.jit(jax.vmap(densities))(HURSTS))
    for row, hurst in zip(found, HURSTS, strict=True):
        law = dense(family, hurst, **options)
        assert_allclose(row, [law.logpdf(Y), law.entropy(), *left_out(family, hurst, **options)], atol=1e-4)


def test_pointwise_terms_of_a_batch_of_parameters():
    law = FractionalBrownianMotion(MU, SIGMA, HURSTS, N, DT, loc=LOC)
    expected = [left_out(FractionalBrownianMotion, hurst) for hurst in HURSTS]
    assert_allclose(jax.jit(law.pointwise_log_prob)(Y), expected, rtol=1e-8)


@pytest.mark.slow
def test_draws_of_an_expanded_law():
    runs, options = 20_000, {"noise": 0.6, "noise_on": "increments"}
    law = FractionalBrownianMotion(MU, SIGMA, 0.8, N, DT, loc=LOC, **options).expand((runs,))
    expected = dense(FractionalBrownianMotion, 0.8, **options)
    draws = np.asarray(jax.jit(law.sample)(jax.random.key(0)))
    white = np.linalg.solve(np.linalg.cholesky(expected.cov), (draws - expected.mean).T)
    assert_allclose(white @ white.T / runs, np.eye(N), atol=4 * np.sqrt(2 / runs))


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
def test_a_constant_loc_is_taken_from_the_data_only_once(place):
    y, loc = place(Y), place(LOC)
    family = partial(FractionalGaussianNoise, n=N, loc=loc)
    program = str(jax.make_jaxpr(lambda hurst: family(hurst=hurst).log_prob(y))(0.7))
    assert "fft" not in program


def test_bad_arguments_are_refused():
    with pytest.raises(fbm.InputError, match=r"loc has the shape \(3,\)"):
        FractionalGaussianNoise(n=N, loc=np.ones(3))
    with pytest.raises(fbm.InputError, match="standard deviation"):
        FractionalGaussianNoise(n=N, noise=True)
    with pytest.raises(ValueError, match="invalid noise"):
        FractionalGaussianNoise(n=N, noise=-1.0, validate_args=True)
    with pytest.warns(fbm.FitWarning, match=f"loc has {N} values.*last axis"):
        jax.eval_shape(lambda: FractionalGaussianNoise(n=N, loc=LOC[:, None]).log_prob(Y))
