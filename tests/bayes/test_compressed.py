"""Compressed data in a user's own model: what works, and what is refused with a remedy."""

from functools import cache

import jax
import numpy as np
import numpyro
import pytest
from measured import step_covariance
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import fbm_jax as fbm
from fbm_jax.bayes import FractionalGaussianNoise

N = 12
Y = np.random.default_rng(0).normal(size=(3, N))
KEPT = np.array([True, False, True])


@cache
def compressed(**options):
    return fbm.compress(Y, kind="increments", **options)


def dense(hurst, **options):
    return stats.multivariate_normal(cov=step_covariance(N, 1.0, hurst, **options)).logpdf(Y)


def total(model, hurst=0.7, **sites):
    return jax.jit(
        lambda hurst: log_density(model, (FractionalGaussianNoise(hurst=hurst, n=N),), {}, sites)[0]
    )(hurst)


@pytest.mark.slow
def test_data_compressed_with_noise_serve_a_law_with_it_or_without():
    data = compressed(noise=True)

    def both(hurst):
        return [
            FractionalGaussianNoise(hurst=hurst, n=N, noise=noise).log_prob(data) for noise in (0.6, None)
        ]

    assert_allclose(jax.jit(both)(0.7), [dense(0.7, noise=0.6), dense(0.7)], atol=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({"noise": 0.5}, {}, r"noise=False. Use compress\(y, kind='increments', noise=True\)"),
        ({"exposure": 0.5}, {}, r"exposure=0.0. Use compress\(y, kind='increments', exposure=0.5\)"),
        ({"process": "arfima"}, {}, "compressed with process='fbm'"),
        ({"noise": 0.5, "noise_on": "increments"}, {"noise": True}, "compressed with noise_on='path'"),
        ({"loc": Y[0]}, {}, r"loc cannot.*compress\(y, exog=x\).*beta=beta"),
        ({}, {"exog": tuple(np.arange(N) ** 2)}, r"with exog.*numpyro\.factor"),
    ],
)
def test_data_compressed_for_another_model_are_refused(ours, theirs, message):
    with pytest.raises(fbm.InputError, match=message):
        FractionalGaussianNoise(n=N, **ours).log_prob(compressed(**theirs))


def test_pointwise_terms_need_the_values():
    with pytest.raises(fbm.InputError, match="needs each value"):
        FractionalGaussianNoise(n=N).pointwise_log_prob(compressed())


def test_masks_and_an_indexed_subsample_pick_series():
    data = compressed()

    def model(law):
        with handlers.mask(mask=KEPT), numpyro.plate("series", 3):
            numpyro.sample("by the handler", law, obs=data)
        numpyro.sample("by the method", law.mask(~KEPT), obs=data)
        with numpyro.plate("some", 3, subsample_size=1) as some:
            numpyro.sample("by an index", law, obs=data[some])

    assert total(model, some=jax.numpy.array([2])) == pytest.approx(dense(0.7) @ [1, 1, 4])


@pytest.mark.slow
def test_a_general_mixture_weighs_its_components():
    data = compressed()

    def model(law):
        kinds = [law, FractionalGaussianNoise(hurst=0.3, n=N)]
        mixture = dist.MixtureGeneral(dist.Categorical(np.array([0.2, 0.8])), kinds, validate_args=False)
        numpyro.sample("y", mixture, obs=data)

    assert total(model) == pytest.approx(np.log(0.2 * np.exp(dense(0.7)) + 0.8 * np.exp(dense(0.3))).sum())


def test_what_needs_an_array_says_what_to_use():
    kinds = FractionalGaussianNoise(hurst=np.array([0.3, 0.7]), n=N)
    with pytest.raises(TypeError, match="MixtureGeneral"):
        dist.MixtureSameFamily(dist.Categorical(np.array([0.2, 0.8])), kinds).log_prob(compressed())
    chosen = handlers.substitute(data={"series": jax.numpy.array([2])})
    with (
        chosen,
        numpyro.plate("series", 3, subsample_size=1),
        pytest.raises(TypeError, match=r"data\[index\]"),
    ):
        numpyro.subsample(compressed(), event_dim=1)
