"""The likelihood as traced code reads it: a polynomial in H on each of a few panels.

A table has the trailing axes (panel, field, power). Its fields are

    (1 − H) Q,    log det T + log det X'T⁻¹X − contrasts × log(1 − H),    the regression,

and the regression on a drift alone is m and log √v. The terms in 1 − H take out the poles at
H = 1, so that a finite number of panels covers all of (0, 1).
"""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from fbm_jax.arrays import Array, namespace
from fbm_jax.likelihood import chebyshev
from fbm_jax.likelihood.axes import HURST_NODES

_LINEAR_SHARE = 0.8  # of the measured mixes of log H and H, this spreads the error most evenly


class HurstAxis(NamedTuple):
    """Panels between `edges` in log((H + below) / (1 − H + above)), which is logit H if both are 0."""

    edges: Array
    below: float
    above: float

    def coordinate(self, hurst: Array) -> Array:
        """Return where H lies on the axis."""
        return namespace(hurst).log((hurst + self.below) / (1 - hurst + self.above))

    def hurst(self, coordinate: np.ndarray) -> np.ndarray:
        """Undo `coordinate`."""
        odds = np.exp(coordinate)
        return (odds * (1 + self.above) - self.below) / (1 + odds)

    def nodes(self) -> np.ndarray:
        """Return H at the Chebyshev nodes, of shape (panel, node)."""
        lower, upper = self.edges[:-1, None], self.edges[1:, None]
        return self.hurst(lower + (upper - lower) * (chebyshev.nodes(HURST_NODES) + 1) / 2)


def panel_count(n: int) -> int:
    """Return 5, 8, 11 or more panels, at least log n. Lengths with one count share compiled code."""
    return 5 + 3 * max(0, math.ceil((math.log(n) - 5) / 3))


@cache
def hurst_axis(panels: int) -> HurstAxis:
    """Return panels that cover [0, 1], and give Q to about 1e-11 for up to n = e^panels increments."""
    # Q has a singularity near H = −1/n, which asks for equal steps in log(H + 1/2n). It also grows
    # like n^(2H), which asks for equal steps in H log n. The panels are equal in a sum of the two.
    below = math.exp(-panels) / 2
    hurst = np.append(0, np.geomspace(below / 100, 1, 999))
    difficulty = np.log1p(hurst / below) + _LINEAR_SHARE * panels * hurst
    edges = np.interp(np.linspace(0, difficulty[-1], panels + 1), difficulty, hurst)
    axis = HurstAxis(None, below, 1.0)
    return axis._replace(edges=axis.coordinate(edges))


def without_poles(
    hurst: np.ndarray, quadratic: np.ndarray, log_det: np.ndarray, contrasts: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first two fields, given Q and the sum of both log-determinants."""
    return (1 - hurst) * quadratic, log_det - contrasts * np.log1p(-hurst)


def with_poles(hurst: jax.Array, fields: jax.Array, contrasts: Array) -> tuple[jax.Array, jax.Array]:
    """Undo `without_poles`, for fields on the last axis."""
    return fields[..., 0] / (1 - hurst), fields[..., 1] + contrasts * jnp.log1p(-hurst)


def locate(edges: Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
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
def _(primals: tuple[jax.Array, jax.Array], tangents: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
    # A derivative is one more polynomial, which XLA fuses. That of the rule itself breaks into many kernels.
    coefficients, x = primals
    terms = []
    if not isinstance(tangents[0], SymbolicZero):
        terms.append(polynomial(tangents[0], x))
    if not isinstance(tangents[1], SymbolicZero):
        powers = np.arange(1, coefficients.shape[-1], dtype=coefficients.dtype)
        terms.append(polynomial(coefficients[..., 1:] * powers, x) * tangents[1])
    return polynomial(coefficients, x), sum(terms[1:], terms[0])
