"""Polynomial interpolation at Chebyshev nodes on [-1, 1]."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fbm_jax.arrays import Floats


@cache
def nodes(count: int) -> Floats:
    """Return the nodes of the first kind in increasing order."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def basis(x: Floats, count: int) -> Floats:
    """Return T₀(x), …, T_(count − 1)(x) on a new last axis."""
    if x.size < 64 and (abs(x) <= 1).all():  # a few calls beat the recurrence's thirty on a few points
        return np.cos(np.arccos(x)[..., None] * np.arange(float(count)))
    return chebvander(x, count - 1)


@cache
def to_coefficients(count: int) -> Floats:
    """Return the matrix that takes values at the nodes to coefficients."""
    matrix = 2 / count * basis(nodes(count), count).T
    matrix[0] /= 2
    return matrix


def lagrange(x: Floats, count: int) -> Floats:
    """Return the weight that each node has in the interpolant at x, on a new last axis."""
    return basis(x, count) @ to_coefficients(count)
