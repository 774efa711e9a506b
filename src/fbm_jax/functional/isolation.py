"""Keeping a series that has no answer out of the derivatives of the others.

`nanmean` and `where` give such a series the weight 0. Its own derivative is NaN, however, and 0 × NaN
would then spoil the gradient of everything that the batch shares. So it must be cut off at the inputs.
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


def keep_where(usable: jax.Array, value: jax.Array, stand_in: ArrayLike) -> jax.Array:
    """Return `jnp.where(usable, value, stand_in)`, for arguments of which only some may be sharded."""
    # `where` needs its three arguments to have one sharding, and a product has that of any of its factors.
    # So each is combined with ones that come from all three. Under `vmap`, `ones_like(usable)` would not do.
    ones = (usable | True) * jnp.ones_like(value) * jnp.ones_like(stand_in, value.dtype)
    return jnp.where(usable & (ones > 0), value * ones, stand_in * ones)


def differentiable_where(usable: jax.Array, value: jax.Array) -> jax.Array:
    """Return `value`, broadcast with `usable`, and with no derivative where that is false.

    The compiler removes this from code that takes no derivative.
    """
    return keep_where(usable, value, jax.lax.stop_gradient(value))


def usable_hurst(hurst: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return where H is strictly between 0 and 1, and H with ½ standing in elsewhere."""
    valid = (hurst > 0) & (hurst < 1)
    return valid, jnp.where(valid, hurst, 0.5)
