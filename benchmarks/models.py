"""The tasks that time a user's own NumPyro models, in float64 on JAX's first device."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy
from timing import serve, warm_time

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, NonCentered

SERIES, STEPS = 500, 200
RETURNS, WARMUP = 500, 500
# An effective size under about 200 is overestimated, so the centred chain must be long.
NON_CENTRED_DRAWS, CENTRED_DRAWS = 2000, 40_000


def _population(y: Any, law: Callable[[jax.Array, jax.Array, jax.Array], dist.Distribution]) -> None:
    centre = numpyro.sample("centre", dist.Normal(0, 2))
    spread = numpyro.sample("spread", dist.HalfNormal(1))
    sigma = numpyro.sample("sigma", dist.LogNormal(0, 1))
    noise = numpyro.sample("noise", dist.HalfNormal(1))
    with numpyro.plate("series", len(y)):
        logit = numpyro.sample("logit", dist.Normal(centre, spread))
        numpyro.sample("y", law(sigma, jax.nn.sigmoid(logit), noise), obs=y)


def _noisy_path(sigma: jax.Array, hurst: jax.Array, noise: jax.Array) -> dist.Distribution:
    return FractionalBrownianMotion(0.0, sigma, hurst, STEPS, noise=noise)


def _dense_path(sigma: jax.Array, hurst: jax.Array, noise: jax.Array) -> dist.Distribution:
    return dist.MultivariateNormal(0.0, _noisy_path(sigma, hurst, noise).covariance_matrix)


def hierarchical_noise() -> dict[str, float]:
    """Seconds for a gradient of a hierarchical H with noise: on compressed data, and by dense algebra."""
    logits = jnp.linspace(-2, 2, SERIES)
    y = _noisy_path(jnp.array(1.0), jax.nn.sigmoid(logits), jnp.array(0.5)).sample(jax.random.key(0))
    point = {name: jnp.array(-0.1) for name in ("centre", "spread", "sigma", "noise")} | {"logit": logits}

    def seconds(data: Any, law: Callable[..., dist.Distribution], calls: int) -> float:
        @jax.jit
        def gradient(data: Any, point: dict[str, jax.Array]) -> Any:
            return jax.value_and_grad(partial(potential_energy, _population, (data, law), {}))(point)

        return warm_time(lambda: jax.block_until_ready(gradient(data, point)), calls=calls)

    small = fbm.compress(np.asarray(y), origin=0.0, noise=True)
    return {"fbm": seconds(small, _noisy_path, calls=50), "dense": seconds(y, _dense_path, calls=1)}


def _rough_volatility(returns: np.ndarray) -> None:
    level = numpyro.sample("level", dist.Normal(0, 1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(0.5))
    hurst = numpyro.sample("hurst", dist.Beta(2, 4))
    path = numpyro.sample("path", FractionalBrownianMotion(0.0, sigma, hurst, len(returns)))
    numpyro.sample("returns", dist.Normal(0, jnp.exp(level + path)).to_event(1), obs=returns)


def volatility() -> dict[str, float]:
    """Effective draws of σ a second in rough stochastic volatility, without warm-up or compilation."""
    path = fbm.simulate(RETURNS, 0.1, sigma=0.3, seed=0)[1:]
    returns = np.exp(path) * np.random.default_rng(1).normal(size=RETURNS)

    def rate(model: Callable[[np.ndarray], None], draws: int) -> float:
        sampler = MCMC(NUTS(model), num_warmup=WARMUP, num_samples=1, progress_bar=False)
        sampler.warmup(jax.random.key(0), returns)

        def step(state: Any, _: None) -> tuple[Any, jax.Array]:
            state = sampler.sampler.sample(state, (returns,), {})
            return state, jnp.exp(state.z["sigma"])

        def chain(state: Any) -> jax.Array:
            return jax.lax.scan(step, state, length=draws)[1]

        compiled = jax.jit(chain).lower(sampler.post_warmup_state).compile()
        start = time.perf_counter()
        sigmas = np.asarray(compiled(sampler.post_warmup_state))
        seconds = time.perf_counter() - start
        return float(effective_sample_size(sigmas[None])) / seconds

    non_centred = numpyro.handlers.reparam(_rough_volatility, {"path": NonCentered()})
    return {
        "non_centred": rate(non_centred, NON_CENTRED_DRAWS),
        "centred": rate(_rough_volatility, CENTRED_DRAWS),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    serve(globals())
