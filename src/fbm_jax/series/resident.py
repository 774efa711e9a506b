"""Batches that are on one of JAX's devices. Nothing here imports JAX unless the user has."""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from fbm_jax.arrays import Floats, Ints

if TYPE_CHECKING:
    import jax


def is_jax_array(value: object) -> "TypeGuard[jax.Array]":
    """Return whether `value` is an array on one of JAX's devices, without importing JAX."""
    if not type(value).__module__.startswith("jax"):
        return False
    import jax

    return isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)


def can_stay(y: object) -> "TypeGuard[jax.Array]":
    """Return whether `y` is a batch of floats on this process's devices."""
    return is_jax_array(y) and y.ndim > 1 and y.dtype in (np.float32, np.float64) and y.is_fully_addressable


def copy_on_device(values: "jax.Array") -> "jax.Array":
    """Return a copy that outlives the donation of the original."""
    import jax

    with jax.enable_x64():
        return jax.device_put(values, may_alias=False)


def fetch_rows(values: "jax.Array", series: Ints) -> Floats:
    """Return some series as a NumPy matrix, from whichever shards hold them."""
    import jax

    places = np.array(np.unravel_index(series, values.shape[:-1]))
    rows = np.empty((len(series), values.shape[-1]), values.dtype)
    for shard in values.addressable_shards:
        corner = np.array([part.start or 0 for part in shard.index[:-1]], dtype=int)
        within = places - corner[:, None]
        held = ((within >= 0) & (within < np.array(shard.data.shape[:-1])[:, None])).all(axis=0)
        if shard.replica_id == 0 and (count := int(held.sum())):
            size = 1 << (count - 1).bit_length()  # a power of two, so that few shapes are compiled
            padded = np.pad(within[:, held], [(0, 0), (0, size - count)])
            with jax.enable_x64(), jax.set_mesh(None):
                rows[held, shard.index[-1]] = np.asarray(shard.data[tuple(padded)])[:count]
    return rows
