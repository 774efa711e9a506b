"""`sample_paths`: exact, differentiable draws in JAX."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from fbm_jax.functional.isolation import keep_where, usable_hurst
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, embedding_size
from fbm_jax.series import arguments
from fbm_jax.series.kinds import Kind, checked_kind


def sample_paths(
    key: jax.Array,
    n: int,
    hurst: ArrayLike,
    *,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    dt: ArrayLike = 1.0,
    size: int | tuple[int, ...] = (),
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> jax.Array:
    """Draw Y(t) = μt + σB^H(t) by circulant embedding. The draws are differentiable in the parameters.

    Args:
        key: A JAX random key.
        n: The number of increments. Like `size` and `kind`, it is static under `jit`.
        hurst: H. It broadcasts with `mu`, `sigma`, `dt` and `size`. A bad value gives NaN.
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        dt: How long a step lasts.
        size: The batch's shape.
        kind: "path" gives n + 1 values that start at 0, "prices" their exponentials, and
            "increments" the n steps.
        origin: If given, the path starts from this value, which is left out: there are n values.
    """
    checked_kind(kind, origin)
    size = tuple(size) if isinstance(size, tuple | list) else (size,)
    parameters = [jnp.asarray(value) for value in (hurst, mu, sigma, dt)]
    dtype = jnp.promote_types(jnp.result_type(float, *parameters), jnp.float32)
    n = arguments.whole_number("n", n, 1)
    steps = _steps(key, *(value.astype(dtype) for value in parameters), n=n, size=size)
    if kind == "increments":
        return steps
    path = jnp.cumsum(steps, axis=-1)
    if origin is None:
        path = jnp.concatenate([jnp.zeros_like(path[..., :1]), path], axis=-1)
        return jnp.exp(path) if kind == "prices" else path
    start = jnp.asarray(origin, dtype)[..., None]
    return start * jnp.exp(path) if kind == "prices" else start + path


@partial(jax.jit, static_argnames=("n", "size"))
def _steps(
    key: jax.Array,
    hurst: jax.Array,
    mu: jax.Array,
    sigma: jax.Array,
    dt: jax.Array,
    n: int,
    size: tuple[int, ...],
) -> jax.Array:
    shape = jnp.broadcast_shapes(size, hurst.shape, mu.shape, sigma.shape, dt.shape)
    in_range, hurst = usable_hurst(hurst)
    point = Point(hurst=hurst)
    amplitudes = circulant_amplitudes(FBM, embedding_size(n), point)
    noise = circulant_noise(amplitudes, complex_normals(key, shape, n, hurst.dtype), n)
    valid = in_range & (sigma >= 0) & (dt > 0) & ~jnp.isnan(mu)
    mu, sigma, dt = (keep_where(valid, value, 1) for value in (mu, sigma, dt))
    steps = (mu * dt)[..., None] + (sigma * FBM.step_sd(dt, point))[..., None] * noise
    return keep_where(valid[..., None], steps, jnp.nan)


def complex_normals(key: jax.Array, shape: tuple[int, ...], n: int, dtype: DTypeLike) -> jax.Array:
    """Return the random numbers from which `sample_paths` makes a batch of n increments."""
    real, imag = jax.random.normal(key, (2, *shape, embedding_size(n) + 1), dtype)
    return jax.lax.complex(real, imag)
