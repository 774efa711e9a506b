"""Running traced work on many series a block at a time, under `vmap` too.

On a CPU, temporaries for a whole batch cost more than the arithmetic: they overflow the cache, and
each call has the system map them afresh. Blocks make `compress` two to three times as fast.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")


def in_blocks(function: Callable[[Inputs], Outputs], rows: int, own_axes: int) -> Callable[[Inputs], Outputs]:
    """Return `function`, run on at most `rows` series at once where that helps.

    It must treat each series on its own, and take and return pytrees of arrays that begin with the
    batch's axes. The first input has `own_axes` more. Its matrix products keep their full precision.
    """

    def precise(inputs: Inputs) -> Outputs:
        # A GPU would otherwise round float32 to 10 bits. The setting must be made here and not by the
        # caller, since `vmap` and `grad` trace the function again after the caller has returned.
        with jax.default_matmul_precision("highest"):
            return function(inputs)

    @custom_vmap
    def blocked(inputs: Inputs) -> Outputs:
        leaves = jax.tree.leaves(inputs)
        batch = leaves[0].shape[: leaves[0].ndim - own_axes]
        count = math.prod(batch)
        known_size = all(isinstance(size, int) for size in batch)  # not in an export
        on_one_cpu = jax.default_backend() == "cpu" and not any(map(_is_sharded, leaves))
        if not (on_one_cpu and known_size and count > rows):
            return precise(inputs)
        flat = jax.tree.map(lambda part: part.reshape(count, *part.shape[len(batch) :]), inputs)
        outputs = _block_by_block(precise, flat, blocks=math.ceil(count / rows))
        return jax.tree.map(lambda part: part.reshape(*batch, *part.shape[1:]), outputs)

    @blocked.def_vmap
    def _(size: int, mapped: list[Inputs], inputs: Inputs) -> tuple[Outputs, Outputs]:
        def batched(part: jax.Array, has_axis: bool) -> jax.Array:
            return part if has_axis else jax.lax.broadcast(part, (size,))

        outputs = blocked(jax.tree.map(batched, inputs, *mapped))
        return outputs, jax.tree.map(lambda _: True, outputs)

    # A custom batching rule cannot be transposed, so derivatives come from the function itself.
    differentiable = jax.custom_jvp(blocked)
    differentiable.defjvp(lambda primals, tangents: jax.jvp(precise, primals, tangents))
    return differentiable


def _block_by_block(function: Callable[[Inputs], Outputs], inputs: Inputs, blocks: int) -> Outputs:
    """Run `function` on equal runs of rows, and write its results in place. The last two runs may overlap."""
    leading = jax.tree.leaves(inputs)[0]
    count = len(leading)
    size = math.ceil(len(leading) / blocks)

    @jax.jit  # so that it is traced only once
    def run(start: jax.Array) -> Outputs:
        return function(jax.tree.map(lambda part: jax.lax.dynamic_slice_in_dim(part, start, size), inputs))

    def fill(outputs: Outputs, start: jax.Array) -> tuple[Outputs, None]:
        update = partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(update, outputs, run(start)), None

    def blank(part: jax.ShapeDtypeStruct) -> jax.Array:
        # Under `shard_map` it must vary over the devices as the inputs do.
        return jnp.zeros_like(leading, part.dtype, shape=(count, *part.shape[1:]))

    starts = jnp.minimum(size * jnp.arange(blocks), count - size)
    return jax.lax.scan(fill, jax.tree.map(blank, jax.eval_shape(run, starts[0])), starts)[0]


def _is_sharded(array: jax.Array) -> bool:
    """Return whether an array may span devices, which a loop over its blocks would use one at a time."""
    mesh = jax.typeof(array).sharding.mesh
    return bool(mesh.explicit_axes or mesh.auto_axes)
