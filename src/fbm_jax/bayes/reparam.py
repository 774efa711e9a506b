"""`NonCentered`: a latent series as a function of standard normal draws."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpyro
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.infer.reparam import Reparam

from fbm_jax.bayes.distributions import Fractional
from fbm_jax.errors import InputError
from fbm_jax.functional.paths import steps_from
from fbm_jax.kernels.sampling import embedding_size


class NonCentered(Reparam):
    """Sample a latent `FractionalBrownianMotion` or `FractionalGaussianNoise` through white noise.

    Use it as `numpyro.handlers.reparam(model, {"path": NonCentered()})`. The site "path" is then a
    deterministic function of the parameters and of a new standard normal site, "path_z". That has about
    2n values for each series: the Fourier coefficients of the circulant embedding in `sample_paths`.

    The model stays the same, but the prior no longer ties σ and H to the latent values. That helps NUTS
    most where the data say little about each value, as in stochastic volatility.
    """

    def __call__(self, name: str, fn: dist.Distribution, obs: ArrayLike | None) -> tuple[None, jax.Array]:
        """Add the standard normal site, and return the value of the site `name`."""
        if obs is not None:
            raise InputError(
                f'The site "{name}" is observed, but NonCentered is for a latent series. Leave this site out '
                "of the reparam config."
            )
        law = fn
        while isinstance(law, dist.Independent | dist.ExpandedDistribution):
            law = law.base_dist
        if not isinstance(law, Fractional):
            raise InputError(
                f'The site "{name}" has a {type(law).__name__}, but NonCentered takes a '
                "FractionalBrownianMotion or a FractionalGaussianNoise."
            )
        half = embedding_size(law.n)
        white = dist.Normal().expand((*fn.shape()[:-1], 2 * half)).to_event(fn.event_dim)
        parameters = law.step_parameters
        z = numpyro.sample(f"{name}_z", white).astype(parameters.hurst.dtype)
        # The first and the last coefficient are real, so they need no second part.
        end = jnp.zeros_like(z[..., :1])
        normals = jax.lax.complex(
            z[..., : half + 1], jnp.concatenate([end, z[..., half + 1 :], end], axis=-1)
        )
        return None, law.values_from(steps_from(normals, parameters, law.kernel, law.n))
