"""`sample_paths`: exact, differentiable draws in JAX."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from fbm_jax.errors import InputError
from fbm_jax.functional.arguments import is_flag
from fbm_jax.functional.isolation import keep_where, usable_hurst
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import (
    circulant_amplitudes,
    circulant_noise,
    embedding_size,
    measurement_amplitudes,
)
from fbm_jax.runtime.setup import kernel_for, with_noise
from fbm_jax.series import arguments
from fbm_jax.series.kinds import Kind, checked_kind, values_spent
from fbm_jax.series.options import NoisePlace, ProcessName


class StepParameters(NamedTuple):
    """The numbers that a draw depends on, as arrays of one dtype."""

    hurst: jax.Array
    mu: jax.Array
    sigma: jax.Array
    dt: jax.Array
    noise: jax.Array

    @classmethod
    def of(cls, *values: ArrayLike) -> StepParameters:
        """Return the values in the dtype that JAX promotes them to, but at least float32."""
        arrays = [jnp.asarray(value) for value in values]
        dtype = jnp.promote_types(jnp.result_type(float, *arrays), jnp.float32)
        return cls(*(array.astype(dtype) for array in arrays))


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
    noise: ArrayLike | None = None,
    noise_on: NoisePlace = "path",
    exposure: float = 0.0,
    process: ProcessName = "fbm",
    exog: ArrayLike | None = None,
    beta: ArrayLike | None = None,
) -> jax.Array:
    """Draw Y(t) = μt + σB^H(t) by circulant embedding. The draws are differentiable in the parameters.

    Args:
        key: A JAX random key.
        n: The number of increments. It is static under `jit`, like `size`, `kind`, `noise_on`, `exposure`
            and `process`.
        hurst: H. It broadcasts with `mu`, `sigma`, `dt`, `noise` and `size`. A bad value gives NaN.
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        dt: How long a step lasts.
        size: The batch's shape.
        kind: "path" gives n + 1 values that start at 0, "prices" their exponentials, and
            "increments" the n steps.
        origin: If given, the path starts from this value, which is left out: there are n values.
        noise: The standard deviation of white measurement noise. On a path the origin has an error like
            every other value, as in `fit`, so a draw is the difference from a first noisy value.
        noise_on: Where the noise is added: to the "path", or to the "increments", which for a stationary
            series are its values.
        exposure: The share of each step over which a value of the path is averaged, from 0 to 1.
        process: "fbm", or "arfima" for steps that are ARFIMA(0, d, 0) with d = H − ½.
        exog: Covariates of shape (values, k), with a row for each value that is returned.
        beta: Their coefficients, of shape (..., k). `exog @ beta` is added to the values, or for prices to
            their logarithm.
    """
    kind = checked_kind(kind, origin)
    size = tuple(size) if isinstance(size, tuple | list) else (size,)
    n = arguments.whole_number("n", n, 1)
    kernel = with_noise(kernel_for(process, exposure), noise is not None, noise_on)
    parameters = StepParameters.of(hurst, mu, sigma, dt, noise_sd(noise))
    effects = _covariate_effects(exog, beta, n + values_spent(kind, origin))
    if effects is not None:
        size = jnp.broadcast_shapes(size, effects.shape[:-1])
    values = _steps(key, parameters, kernel, n, size)
    if kind != "increments":
        values = jnp.cumsum(values, axis=-1)
    if values_spent(kind, origin):
        values = jnp.concatenate([jnp.zeros_like(values[..., :1]), values], axis=-1)
    if effects is not None:
        values = values + effects.astype(values.dtype)
    if origin is None:
        return jnp.exp(values) if kind == "prices" else values
    start = jnp.asarray(origin, values.dtype)[..., None]
    return start * jnp.exp(values) if kind == "prices" else start + values


def noise_sd(noise: ArrayLike | None) -> ArrayLike:
    """Return the `noise` argument as a standard deviation. `fit`'s True and False are not one."""
    if is_flag(noise):
        shown = "a flag" if isinstance(noise, jax.core.Tracer) else noise
        raise InputError(f"noise is {shown}, but here it is a standard deviation. Give a number, or None.")
    return 0.0 if noise is None else noise


def _covariate_effects(exog: ArrayLike | None, beta: ArrayLike | None, count: int) -> jax.Array | None:
    """Return what the covariates add to each of `count` values, if there are any."""
    if exog is None and beta is None:
        return None
    if exog is None or beta is None:
        raise InputError("exog and beta go together: the covariates, and a coefficient for each. Give both.")
    columns, coefficients = jnp.asarray(exog), jnp.atleast_1d(jnp.asarray(beta))
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != count:
        raise InputError(
            f"exog has the shape {jnp.shape(exog)}, but it needs a row for each of the {count} values."
        )
    if coefficients.shape[-1] != columns.shape[1]:
        raise InputError(
            f"beta has the shape {coefficients.shape}, but its last axis needs an entry for each of exog's "
            f"{columns.shape[1]} columns."
        )
    return (coefficients[..., None, :] * columns).sum(axis=-1)


@partial(jax.jit, static_argnames=("kernel", "n", "size"))
def _steps(
    key: jax.Array, parameters: StepParameters, kernel: Kernel, n: int, size: tuple[int, ...]
) -> jax.Array:
    shape = jnp.broadcast_shapes(size, *(value.shape for value in parameters))
    return steps_from(complex_normals(key, shape, n, parameters.hurst.dtype), parameters, kernel, n)


@partial(jax.jit, static_argnames=("kernel", "n"))
def steps_from(normals: jax.Array, parameters: StepParameters, kernel: Kernel, n: int) -> jax.Array:
    """Return the n increments that some `complex_normals` stand for, or NaN for parameters out of range."""
    hurst, mu, sigma, dt, noise = parameters
    in_range, hurst = usable_hurst(hurst)
    valid = in_range & (sigma >= 0) & (dt > 0) & ~jnp.isnan(mu) & (noise >= 0)
    mu, sigma, dt, noise = (keep_where(valid, value, 1) for value in (mu, sigma, dt, noise))
    point, half = Point(hurst=hurst), embedding_size(n)
    step_sd = (sigma * kernel.process.step_sd(dt, point))[..., None]
    amplitudes = circulant_amplitudes(kernel.noiseless, half, point)
    if kernel.noise is None:
        deviations = step_sd * circulant_noise(amplitudes, normals, n)
    else:  # the noise is independent of the process, so their variances add at each frequency
        of_noise = noise[..., None] * measurement_amplitudes(kernel.noise.kind, half).astype(noise.dtype)
        deviations = circulant_noise(jnp.hypot(step_sd * amplitudes, of_noise), normals, n)
    return keep_where(valid[..., None], (mu * dt)[..., None] + deviations, jnp.nan)


def complex_normals(key: jax.Array, shape: tuple[int, ...], n: int, dtype: DTypeLike) -> jax.Array:
    """Return the random numbers from which `sample_paths` makes a batch of n increments."""
    real, imag = jax.random.normal(key, (2, *shape, embedding_size(n) + 1), dtype)
    return jax.lax.complex(real, imag)
