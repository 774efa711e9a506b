"""Simulation-based calibration (Talts and others, 2018) of a hierarchical H with measurement noise.

If the data come from the prior and the posterior is right, each true value's rank among the draws is uniform.
"""

import jax
import numpy as np
import numpyro
import pytest
import reference
from numpyro import distributions as dist
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy
from scipy import special, stats

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion

REPLICATIONS, SERIES, N = 200, 3, 24
WARMUP, DRAWS, THINNING = 60, 19, 4
SHARED = ("centre", "spread", "sigma", "noise")


def parameters(z, exp):
    """Return each series' logit H, then σ and the noise, from standard normal coordinates."""
    centre, spread, sigma, noise = (z[..., i, None] for i in range(len(SHARED)))
    logits = 0.6 * centre + 0.4 * exp(0.4 * spread) * z[..., len(SHARED) :]
    return logits, exp(0.3 * sigma), 0.6 * exp(0.4 * noise)


def population(data):
    z = numpyro.sample("z", dist.Normal().expand((len(SHARED) + SERIES,)).to_event(1))
    logits, sigma, noise = parameters(z, jax.numpy.exp)
    with numpyro.plate("series", SERIES):
        numpyro.sample(
            "y", FractionalBrownianMotion(0.0, sigma, jax.nn.sigmoid(logits), N, noise=noise), obs=data
        )


def dense_draws(z, rng):
    """Return paths from Cholesky factors, less their first noisy value."""
    logits, sigma, noise = parameters(z, np.exp)
    covariances = reference.path_covariance(np.arange(1.0, N + 1), special.expit(logits)[..., None, None])
    paths = np.linalg.cholesky(covariances) @ rng.standard_normal((*logits.shape, N, 1))
    errors = rng.standard_normal((*logits.shape, N + 1))
    return sigma[..., None] * paths[..., 0] + noise[..., None] * (errors[..., 1:] - errors[..., :1])


def posterior_draws(key, data):
    def potential(z):
        return potential_energy(population, (data,), {}, {"z": z})

    start, advance = hmc(potential)
    state = start(
        np.zeros(len(SHARED) + SERIES), WARMUP, adapt_mass_matrix=False, max_tree_depth=4, rng_key=key
    )

    def step(state, _):
        state = advance(state)
        return state, state.z

    return jax.lax.scan(step, state, length=WARMUP + DRAWS * THINNING)[1][WARMUP::THINNING]


@pytest.mark.simulation
def test_the_true_values_have_uniform_ranks():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((REPLICATIONS, len(SHARED) + SERIES))
    data = fbm.compress(dense_draws(truth, rng), origin=0.0, noise=True)
    keys = jax.random.split(jax.random.key(0), REPLICATIONS)
    draws = np.asarray(jax.jit(jax.vmap(posterior_draws))(keys, data))

    def quantities(z):
        logits, sigma, noise = parameters(z, np.exp)
        return np.concatenate([z[..., : len(SHARED)], logits[..., :1], noise / sigma], axis=-1)

    found, true = quantities(draws), quantities(truth)
    ranks = (found < true[:, None]).sum(axis=1)
    for name, column in zip([*SHARED, "hurst", "noise ratio"], ranks.T, strict=True):
        counts = np.bincount(column // 4, minlength=5)
        assert stats.chisquare(counts).pvalue > 0.002, (name, counts)
    # The prior alone has uniform ranks too, so the data must also have narrowed it.
    narrowing = found.var(axis=1, ddof=1).mean(axis=0) / true.var(axis=0)
    assert (narrowing[[0, 2, 3]] < 0.7).all(), narrowing
