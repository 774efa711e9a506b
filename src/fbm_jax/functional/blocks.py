"""Running traced work on many series a block at a time, under `vmap` too.

On a CPU, temporaries for a whole batch cost more than the arithmetic: they overflow the cache, and
each call has the system map them afresh. Blocks make `compress` two to three times as fast. A GPU gets
much larger blocks, which only bound its memory.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from fbm_jax.likelihood.traced import is_sharded

_LARGER_ON_ACCELERATORS = 32

Inputs = TypeVar("Inputs")
Common = TypeVar("Common")
Outputs = TypeVar("Outputs")


def in_blocks(
    function: Callable[[Inputs, Common], Outputs],
    inputs: Inputs,
    common: Common,
    rows: int,
    *,
    own_axes: int = 0,
    common_axes: int = 0,
    by_device: bool = False,
) -> Outputs:
    """Return `function(inputs, common)`, run on at most `rows` series at once where that helps.

    Args:
        function: It treats each series on its own, and returns arrays that begin with the batch's axes. Its
            matrix products keep their full precision.
        inputs: Arrays that begin with the batch's axes.
        common: Arrays that all series share. The function must also take them with the batch's axes.
        rows: The most series in a block on a CPU.
        own_axes: How many more axes the first of the inputs has.
        common_axes: How many leading batch axes the common arrays have, if the series have their own.
        by_device: Whether each device of a mesh with explicit axes runs the function on its own series. JAX
            cannot follow a sharding through searches whose loops pick series.
    """

    def batch_of(inputs: Inputs) -> tuple[int, ...]:
        first = jax.tree.leaves(inputs)[0]
        return first.shape[: first.ndim - own_axes]

    def with_own(inputs: Inputs, common: Common, axes: int) -> Outputs:
        """Give each series its own copy of what is common."""
        batch = batch_of(inputs)
        common = jax.tree.map(lambda part: broadcast(part, batch, part.ndim - axes), common)
        pairs = inputs, common
        return in_blocks(
            lambda pair, _: function(*pair), pairs, None, rows, own_axes=own_axes, by_device=by_device
        )

    def precise(inputs: Inputs, common: Common) -> Outputs:
        # A GPU would otherwise round float32 to 10 bits. The setting must be made here and not by the
        # caller, since `vmap` and `grad` trace the function again after the caller has returned.
        with jax.default_matmul_precision("highest"):
            return function(inputs, common)

    @custom_vmap
    def blocked(inputs: Inputs, common: Common) -> Outputs:
        batch = batch_of(inputs)
        if by_device and (sharding := _explicit_sharding(inputs, len(batch))):
            inputs = jax.tree.map(lambda part: jax.sharding.reshard(part, sharding), inputs)
            specs = sharding.spec, jax.P()
            return jax.shard_map(blocked, mesh=sharding.mesh, in_specs=specs, out_specs=sharding.spec)(
                inputs, common
            )
        count = math.prod(batch)
        known_size = all(isinstance(size, int) for size in batch)  # not in an export
        most = rows if jax.default_backend() == "cpu" else rows * _LARGER_ON_ACCELERATORS
        # A loop over the blocks of a sharded batch would use its devices one at a time.
        if not known_size or count <= most or any(map(is_sharded, jax.tree.leaves(inputs))):
            return precise(inputs, common)
        flat = jax.tree.map(lambda part: part.reshape(count, *part.shape[len(batch) :]), inputs)
        outputs = _block_by_block(lambda block: precise(block, common), flat, blocks=math.ceil(count / most))
        return jax.tree.map(lambda part: part.reshape(*batch, *part.shape[1:]), outputs)

    @blocked.def_vmap
    def _(size: int, mapped: list[object], inputs: Inputs, common: Common) -> tuple[Outputs, Outputs]:
        def batched(part: jax.Array, has_axis: bool) -> jax.Array:
            return part if has_axis else jax.lax.broadcast(part, (size,))

        inputs = jax.tree.map(batched, inputs, mapped[0])
        if any(jax.tree.leaves(mapped[1])):
            axes = len(batch_of(inputs))
            common = jax.tree.map(batched, common, mapped[1])
            outputs = with_own(inputs, jax.tree.map(lambda part: part[:, *[None] * (axes - 1)], common), axes)
        else:
            outputs = blocked(inputs, common)
        return outputs, jax.tree.map(lambda _: True, outputs)

    if common_axes:
        return with_own(inputs, common, common_axes)
    # A custom batching rule cannot be transposed, so derivatives come from the function itself.
    differentiable = jax.custom_jvp(blocked)
    differentiable.defjvp(lambda primals, tangents: jax.jvp(precise, primals, tangents))
    return differentiable(inputs, common)


def _explicit_sharding(inputs: object, batch_axes: int) -> jax.NamedSharding | None:
    """Return how a mesh's explicit axes split the batch, if they do."""
    for part in jax.tree.leaves(inputs):
        sharding = jax.typeof(part).sharding
        if any(axes := tuple(sharding.spec)[:batch_axes]):
            return jax.NamedSharding(sharding.mesh, jax.P(*axes))
    return None


def broadcast(array: jax.Array, batch: tuple[int, ...], own_axes: int = 0) -> jax.Array:
    """Return an array with the batch's axes before so many of its own. If it has them, its sharding stays."""
    shape = (*batch, *array.shape[array.ndim - own_axes :])
    return array if array.shape == shape else jnp.broadcast_to(array, shape)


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
