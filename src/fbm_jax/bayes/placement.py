"""Standardised coordinates: a parameter from a latent site, given about where it lies."""

from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpyro
from jax.nn import log_sigmoid, softplus
from numpyro import distributions as dist

from fbm_jax.bayes.priors import Outline
from fbm_jax.bayes.target import Scalar
from fbm_jax.errors import InputError

_FAR = 1e4  # standard deviations: stands for an infinite bound, whose gradient would be NaN


class _Unknown(dist.Normal):
    """Stands for a latent site that `Predictive` must be given, since its own law is not the prior."""

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        raise InputError(
            "bayes.model cannot draw from its prior: its latent sites are coordinates that follow the data. "
            'Use bayes.generative_model, or give Predictive posterior draws of the sites that end in "_z".'
        )


class Bulk(NamedTuple):
    """The centre and spread of a density that is about normal."""

    centre: Scalar
    spread: Scalar

    def times(self, prior: Outline | None, shift: Scalar) -> "Bulk":
        """Return the bulk of the product with a prior on this value plus `shift`."""
        if prior is None:
            return self
        distance = prior.centre - shift - self.centre
        relative_width = jnp.minimum(prior.spread, 1e8 * self.spread) / self.spread
        conflict = prior.heavy_tailed * (distance / self.spread) ** 2  # a heavy tail gives way to the data
        pull = 1 / (1 + relative_width**2 + conflict)
        return Bulk(self.centre + pull * distance, self.spread * jnp.sqrt(jnp.maximum(1 - pull, 1e-14)))


class Limits(NamedTuple):
    """The ends of a range, which may be infinite."""

    lower: Scalar
    upper: Scalar

    @classmethod
    def of_log(cls, prior: Outline | None, shift: Scalar) -> "Limits":
        """Return the range of the log of a positive parameter, less `shift`."""
        lower, upper = jnp.log(jnp.array([prior.lower, prior.upper] if prior else [0.0, jnp.inf]))
        return cls(lower - shift, upper - shift)

    def within(self, other: "Limits") -> "Limits":
        """Return the range that both allow."""
        return Limits(jnp.maximum(self.lower, other.lower), jnp.minimum(self.upper, other.upper))


def place(name: str, bulk: Bulk, limits: Limits) -> jax.Array:
    """Return a value with a flat density between the limits, from a new latent site.

    Far from the limits it is centre + spread × z. Near one it bends smoothly away, so that the
    sampler meets no wall.
    """
    (centre, spread), (lower, upper) = bulk, limits
    law = _Unknown() if numpyro.get_mask() is False else dist.Normal()  # Predictive masks the whole model
    z = numpyro.sample(f"{name}_z", law.expand(jnp.shape(centre)).to_event().mask(False))
    centre = jnp.clip(centre, lower, upper)
    below, above = (
        jnp.where(room < _FAR * spread, room, _FAR * spread) / spread
        for room in (centre - lower, upper - centre)
    )
    slope = log_sigmoid(z + below) + log_sigmoid(above - z) + jnp.log(-jnp.expm1(-below - above))
    numpyro.factor(f"{name}_jacobian", jnp.sum(jnp.log(spread) + slope))
    # Measuring from the nearer limit keeps a value that is close to it from rounding onto it.
    from_lower = centre - spread * below + spread * (softplus(z + below) - softplus(z - above))
    inside = centre + spread * (z + softplus(-z - below) - softplus(z - above))
    return jnp.where(z < -below, from_lower, inside)
