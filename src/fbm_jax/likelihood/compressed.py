"""`compress`: a series of any length as a small pytree."""

from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fbm_jax.arrays import Array, namespace
from fbm_jax.data import arguments
from fbm_jax.data.panel import unmasked
from fbm_jax.errors import InputError
from fbm_jax.likelihood.plan import Plan, padded_plan_for
from fbm_jax.likelihood.transform import Transformed, transform


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compressed:
    """All that the likelihood needs from a batch of series. Every array has the batch's leading axes.

    Attributes:
        offset: The mean increment, which was removed.
        scale: The unit to which the rest was scaled.
        dt: How long a step lasts.
        data: The transform of the rest.
        n: The number of increments.
    """

    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    data: Transformed
    n: int = field(metadata={"static": True})

    @property
    def plan(self) -> Plan:
        """The plan for this length, in the data's dtype."""
        return _typed_plan(self.n, np.dtype(self.scale.dtype))


@lru_cache(maxsize=32)
def _typed_plan(n: int, dtype: np.dtype) -> Plan:
    return jax.tree.map(lambda part: np.asarray(part, dtype), padded_plan_for(n))


def compress(
    y: Any, *, dt: ArrayLike | None = None, kind: str = "path", origin: ArrayLike | None = None
) -> Compressed:
    """Reduce each series to at most about a thousand numbers, from which any H costs the same.

    `mle`, `joint_mle`, `log_likelihood` and `profile_log_likelihood` accept the result in place
    of y. NumPy input is transformed on the host in float64, whatever JAX's setting is.

    Args:
        y: Series with time on the last axis and no gaps.
        dt: How long a step lasts. The default is 1.
        kind: "path", "increments" or "prices", as for `fit`.
        origin: The value one step before the first.
    """
    if isinstance(y, Compressed):
        if kind != "path" or origin is not None:
            raise InputError("y is already compressed. Pass kind and origin to compress instead.")
        return y if dt is None else replace(y, dt=jnp.asarray(dt, y.scale.dtype))
    arguments.reading(kind, origin)
    on_host = not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((y, origin)))
    if hasattr(y, "columns"):  # time runs down the rows of a DataFrame
        y = y.T
    y = np.asarray(unmasked(y)) if on_host else jnp.asarray(y)
    floating = jnp.issubdtype(y.dtype, jnp.floating)
    if not floating and y.dtype.kind not in "iub":
        raise InputError(f"y must hold real numbers, but its dtype is {y.dtype}.")
    n = y.shape[-1] - (kind != "increments" and origin is None) if y.ndim else 0
    if n < 2:
        raise InputError(
            f"y has the shape {y.shape}. Time runs along the last axis, which needs at least 2 increments."
        )
    dtype = jax.dtypes.canonicalize_dtype(jnp.promote_types(y.dtype, jnp.float32) if floating else float)
    if on_host:
        with np.errstate(all="ignore"):
            parts = _summarise(y.astype(float), origin, kind)
            offset, scale, data = jax.device_put(jax.tree.map(lambda part: np.asarray(part, dtype), parts))
    else:
        offset, scale, data = _compiled_summary(y, origin, kind, dtype)
    step = jnp.asarray(1.0 if dt is None else dt, dtype)
    return Compressed(
        offset, scale, jnp.broadcast_to(step, jnp.broadcast_shapes(step.shape, scale.shape)), data, n
    )


@partial(jax.jit, static_argnames=("kind", "dtype"))
def _compiled_summary(y: jax.Array, origin: Any, kind: str, dtype: Any) -> tuple[Array, Array, Transformed]:
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round float32 to 10 bits
        return _summarise(y.astype(dtype), origin, kind)


def _summarise(y: Array, origin: Any, kind: str) -> tuple[Array, Array, Transformed]:
    xp = namespace(y)
    if origin is not None:
        start = xp.asarray(origin, dtype=y.dtype)
        batch = xp.broadcast_shapes(start.shape, y.shape[:-1])
        y = xp.concatenate(
            [xp.broadcast_to(start, batch)[..., None], xp.broadcast_to(y, (*batch, y.shape[-1]))], axis=-1
        )
    x = y if kind == "increments" else xp.diff(y, axis=-1)
    if kind == "prices":  # the ratio keeps digits that a difference of logarithms would lose
        x = xp.where((y[..., 1:] > 0) & (y[..., :-1] > 0), xp.log1p(x / y[..., :-1]), xp.nan)
    offset = x.mean(axis=-1)
    x = x - offset[..., None]
    scale = abs(x).max(axis=-1)
    if xp is not np:  # any unit gives the same answer, so it has no derivative
        scale = jax.lax.stop_gradient(scale)
    scale = xp.where(scale == 0, 1, scale)
    mean, halves, power = transform(x / scale[..., None])
    padding = [(0, len(padded_plan_for(x.shape[-1]).omega) - power.shape[-1])]
    halves, power = (xp.pad(part, [(0, 0)] * (part.ndim - 1) + padding) for part in (halves, power))
    return offset, scale, Transformed(mean, halves, power)
