"""Reading a table, as `likelihood/table.py` describes it, in traced code."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from fbm_jax.arrays import EitherArray
from fbm_jax.likelihood.table import hurst_axis


def with_poles(hurst: jax.Array, fields: jax.Array, contrasts: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Undo `without_poles`, for fields on the last axis."""
    return fields[..., 0] / (1 - hurst), fields[..., 1] + contrasts * jnp.log1p(-hurst)


def locate(edges: EitherArray, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Mark the panel of each x on a new last axis, and return its position there in [−1, 1]."""
    x, lower, upper = x[..., None], edges[:-1], edges[1:]
    number = np.arange(len(lower))
    inside = ((x > lower) | (number == 0)) & ((x <= upper) | (number == number[-1]))
    return inside, jnp.where(inside, (2 * x - lower - upper) * (1 / (upper - lower)), 0).sum(axis=-1)


def pick(table: jax.Array, inside: jax.Array) -> jax.Array:
    """Return the marked panels. A gather or an einsum is faster, but JAX refuses them some shardings."""
    return (inside[..., None, None].astype(table.dtype) * table).sum(axis=-3)


def fields_at(table: jax.Array, hurst: jax.Array) -> jax.Array:
    """Return the fields of a table on `hurst_axis`. H broadcasts with the table's leading axes."""
    axis = hurst_axis(table.shape[-3])
    inside, position = locate(axis.edges.astype(table.dtype), axis.coordinate(hurst))
    return polynomial(pick(table, inside), position[..., None])


@jax.custom_jvp
def polynomial(coefficients: jax.Array, x: jax.Array) -> jax.Array:
    """Return the polynomials whose coefficients rise in power along the last axis, by Horner's rule."""
    *lower, value = jnp.unstack(coefficients, axis=-1)
    for coefficient in reversed(lower):
        value = value * x + coefficient
    return value


@partial(polynomial.defjvp, symbolic_zeros=True)
def _(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # A derivative is one more polynomial, which XLA fuses. That of the rule itself breaks into many kernels.
    coefficients, x = primals
    terms = []
    if not isinstance(tangents[0], SymbolicZero):
        terms.append(polynomial(tangents[0], x))
    if not isinstance(tangents[1], SymbolicZero):
        powers = np.arange(1, coefficients.shape[-1], dtype=coefficients.dtype)
        terms.append(polynomial(coefficients[..., 1:] * powers, x) * tangents[1])
    return polynomial(coefficients, x), sum(terms[1:], terms[0])
