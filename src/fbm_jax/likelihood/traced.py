"""Reading a table under JAX's transformations."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.table import Axis, Table

jax.tree_util.register_dataclass(Axis)
jax.tree_util.register_dataclass(Table)
jax.tree_util.register_pytree_node(
    Point,
    lambda point: ([point[name] for name in sorted(point)], tuple(sorted(point))),
    lambda names, values: Point(zip(names, values, strict=True)),
)

_UNROLLED_UP_TO = 16  # terms; a longer series compiles too slowly when it is written out


def traced_fields(table: Table, positions: list[jax.Array]) -> jax.Array:
    """Return the table's fields on a new last axis, at a position on each of its axes.

    A table with slots has one row, and is read at one point.
    """
    if table.slots is None:
        return interpolate(table.axes, table.series, positions)
    located = list(map(_locate, table.axes, positions))  # there are none if nothing varies
    slots = jnp.reshape(table.slots, [axis.panels for axis in table.axes])
    series = jnp.asarray(table.series)[slots[*(inside.argmax() for inside, _ in located)]]
    return _within_tile(table.axes, series, [place for _, place in located])


def interpolate(axes: Sequence[Axis], series: jax.Array, positions: list[jax.Array]) -> jax.Array:
    """Return the fields of series (..., tile, field, term), whose first axes broadcast with the positions."""
    marks, places = zip(*map(_locate, axes, positions), strict=True)
    if len(axes) == 1 and series.ndim == 3 and not is_sharded(positions[0]):
        panels = (positions[0][..., None] > axes[0].edges[1:-1].astype(positions[0].dtype)).sum(axis=-1)
        return _within_tile(axes, series[panels], places)
    if len(axes) == 1:
        return _within_tile(axes, pick(series, marks[0]), places)
    if series.shape[-3] == 1:
        return _within_tile(axes, series[..., 0, :, :], places)
    tiles = marks[0][..., :, None] & marks[1][..., None, :]
    return _within_tile(axes, pick(series, tiles.reshape(*tiles.shape[:-2], -1)), places)


def _within_tile(axes: Sequence[Axis], series: jax.Array, places: Sequence[jax.Array]) -> jax.Array:
    """Return the fields of series (..., field, term) at a place in [−1, 1] along each axis."""
    series = series.reshape(*series.shape[:-1], *(axis.nodes for axis in axes))
    if not axes or series.shape[-1] <= _UNROLLED_UP_TO:
        for depth, place in reversed(list(enumerate(places, start=1))):
            series = chebyshev_sum(series, place.reshape(*place.shape, *[1] * depth))
        return series
    across, up = map(_polynomials, places, series.shape[-2:])
    if series.ndim == 3:  # the points share the series, so most of the work is one product
        along = jnp.einsum("...l,fkl->...fk", up, series, precision="highest")
    else:
        along = (series * up[..., None, None, :]).sum(axis=-1)
    return (along * across[..., None, :]).sum(axis=-1)


def _polynomials(x: jax.Array, count: int) -> jax.Array:
    """Return so many of Chebyshev's polynomials on a new last axis. Each step nearly doubles their number."""
    terms = jnp.stack([1 + 0 * x, x], axis=-1)  # under `vmap`, `ones_like` would lose x's sharding
    while (known := terms.shape[-1]) < count:
        new = min(known - 1, count - known)  # T(m + j) = 2 T(m) T(j) − T(m − j), where m is the last so far
        later = 2 * terms[..., -1:] * terms[..., 1 : new + 1] - terms[..., known - 1 - new : -1][..., ::-1]
        terms = jnp.concatenate([terms, later], axis=-1)
    return terms


def _locate(axis: Axis, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Mark the panel of each position on a new last axis, and return its place there in [−1, 1]."""
    x = position[..., None]
    edges = axis.edges.astype(position.dtype)
    lower, upper = edges[:-1], edges[1:]
    number = np.arange(len(lower))
    inside = ((x > lower) | (number == 0)) & ((x <= upper) | (number == number[-1]))
    return inside, jnp.where(inside, (2 * x - lower - upper) * (1 / (upper - lower)), 0).sum(axis=-1)


def is_sharded(array: jax.Array) -> bool:
    """Return whether an array may span devices."""
    mesh = jax.typeof(array).sharding.mesh
    return bool(mesh.explicit_axes or mesh.auto_axes)


def pick(series: jax.Array, marks: jax.Array) -> jax.Array:
    """Return the marked panels. A gather or an einsum is faster, but JAX refuses them some shardings."""
    return (marks[..., None, None].astype(series.dtype) * series).sum(axis=-3)


def chebyshev_sum(coefficients: jax.Array, x: jax.Array) -> jax.Array:
    """Return the Chebyshev series whose coefficients run along the last axis."""
    return _gegenbauer_sum(0, coefficients, x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gegenbauer_sum(order: int, coefficients: jax.Array, x: jax.Array) -> jax.Array:
    """Sum a series by Clenshaw's rule, in Chebyshev's polynomials or in their derivatives of some order.

    Those are Gegenbauer's, scaled so that P(k + 1) = 2x P(k) − b(k) P(k − 1). Up to the first order b is 1.
    """
    terms = jnp.unstack(coefficients, axis=-1)
    twice = 2 * x
    value, later = terms[-1], None
    for k in reversed(range(len(terms) - 1)):
        following = terms[k] + (twice if k or order else x) * value
        if later is not None:
            following -= (
                later if order <= 1 else later * ((k + 1) * (k + 2 * order) / ((k + order + 1) * (k + order)))
            )
        value, later = following, value
    return value


@partial(_gegenbauer_sum.defjvp, symbolic_zeros=True)
def _(
    order: int, primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # A derivative is a series of the next order, which XLA fuses. That of the rule itself makes many kernels.
    coefficients, x = primals
    terms = []
    if not isinstance(tangents[0], SymbolicZero):
        terms.append(_gegenbauer_sum(order, tangents[0], x))
    if not isinstance(tangents[1], SymbolicZero):
        factors = (2 if order else 1) * np.arange(1, coefficients.shape[-1], dtype=coefficients.dtype)
        terms.append(_gegenbauer_sum(order + 1, coefficients[..., 1:] * factors, x) * tangents[1])
    return _gegenbauer_sum(order, coefficients, x), sum(terms[1:], terms[0])
