"""Batches that are on one of JAX's devices. Nothing here imports JAX unless the user has."""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

if TYPE_CHECKING:
    import jax

_ALIGNMENT = 64  # bytes


def is_jax_array(value: object) -> "TypeGuard[jax.Array]":
    """Return whether `value` is an array on one of JAX's devices, without importing JAX."""
    if not type(value).__module__.startswith("jax"):
        return False
    import jax

    return isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)


def can_stay(y: object) -> bool:
    """Return whether `y` is a batch of floats on this process's devices."""
    return is_jax_array(y) and y.ndim > 1 and y.dtype in (np.float32, np.float64) and y.is_fully_addressable


def copy_for_devices(values: "np.ndarray | jax.Array") -> "np.ndarray | jax.Array":
    """Return a copy in the same place. One on the host is aligned, so that a CPU device needs no other."""
    import jax

    if is_jax_array(values):
        with jax.enable_x64():
            return jax.device_put(values, may_alias=False)
    values = np.asanyarray(values)
    if isinstance(values, np.ma.MaskedArray):
        return values.copy()
    memory = np.empty(values.nbytes + _ALIGNMENT, np.uint8)
    copy = np.ndarray(values.shape, values.dtype, memory, offset=-memory.ctypes.data % _ALIGNMENT)
    copy[...] = values
    return copy


def fetch_rows(values: "jax.Array", series: np.ndarray) -> np.ndarray:
    """Bring some series to the host, from whichever shards hold them."""
    import jax

    places = np.array(np.unravel_index(series, values.shape[:-1]))
    rows = np.empty((len(series), values.shape[-1]), values.dtype)
    for shard in values.addressable_shards:
        within = places - np.array([part.start or 0 for part in shard.index[:-1]], dtype=int)[:, None]
        held = ((within >= 0) & (within < np.array(shard.data.shape[:-1])[:, None])).all(axis=0)
        if shard.replica_id == 0 and (count := int(held.sum())):
            padded = np.pad(within[:, held], [(0, 0), (0, -count % 64)])  # so that few shapes are compiled
            with jax.enable_x64(), jax.set_mesh(None):
                rows[held, shard.index[-1]] = np.asarray(shard.data[tuple(padded)])[:count]
    return rows
