"""Stacks of triangular systems. NumPy has no solver for them, and SciPy's spends 30 µs on each."""

import math

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from fbm_jax.arrays import EitherArray, Floats, namespace

_LARGE = 300  # from this size on, NumPy's Cholesky takes up to 1.7 times as long as SciPy's
_TINY, _MANY = 6, 100  # a stack with this many matrices for each row of so few is done a column at a time
_ROW_AT_A_TIME = 600  # multiplications in one system, below which a call to BLAS costs more than it saves


def cholesky(matrices: Floats) -> Floats:
    """Return the factors of matrices (..., n, n), of which only the lower triangles are read."""
    size = matrices.shape[-1]
    if size <= _TINY and matrices.size > _MANY * size**3:
        return _cholesky_small(matrices)
    if size < _LARGE:
        return np.linalg.cholesky(matrices)
    factors = matrices.copy()
    for factor in factors.reshape(-1, size, size):
        if dpotrf(factor.T, overwrite_a=True)[1]:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
    return factors


def _cholesky_small(matrices: Floats) -> Floats:
    """Factorise a column at a time, with the stack on the last axes, where NumPy's loops are long."""
    matrices = np.moveaxis(matrices, (-2, -1), (0, 1))
    factors = np.zeros(matrices.shape)
    for j in range(len(factors)):
        column = matrices[j:, j] - np.einsum("ik...,k...->i...", factors[j:, :j], factors[j, :j])
        if (column[0] <= 0).any():
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        factors[j:, j] = column / np.sqrt(column[0])
    return np.moveaxis(factors, (0, 1), (-2, -1))


def solve_lower(factors: Floats, columns: Floats) -> Floats:
    """Return L⁻¹B as a new array, for lower triangles (..., n, n) and columns that broadcast with them."""
    stack, (size, width) = factors.shape[:-2], columns.shape[-2:]
    if math.prod(stack) > 4 * size and size * size * width < _ROW_AT_A_TIME:
        return _solve_small(factors, np.broadcast_to(columns, (*stack, size, width)))
    solved = np.empty((*stack, size, width))
    solved[...] = columns
    if not solved.size:
        return solved
    # To BLAS each matrix is its transpose, so this solves X'L' = B' in place.
    for factor, one in zip(factors.reshape(-1, size, size), solved.reshape(-1, size, width), strict=True):
        dtrsm(1.0, factor.T, one.T, side=1, overwrite_b=True)
    return solved


def _solve_small(factors: Floats, columns: Floats) -> Floats:
    """Substitute a row at a time, with the stack on the last axes, where NumPy's loops are long."""
    order = -2, -1, *range(factors.ndim - 2)
    factors = factors.transpose(order)
    solved = columns.transpose(order).copy()
    for i, row in enumerate(factors):
        if i:
            solved[i] -= np.einsum("j...,jk...->k...", row[:i].copy(), solved[:i])
        solved[i] /= row[i]
    return solved.transpose(*range(2, solved.ndim), 0, 1)


def inverse_root(matrices: EitherArray) -> EitherArray:
    """Return the upper triangular U for which UU' is the inverse, or NaN if it is not positive definite.

    The matrices have the shape (..., n, n, stack), and may be JAX's. This needs no LAPACK, in which jaxlib
    0.10 can deadlock when two batched calls run at once.
    """
    xp = namespace(matrices)
    size = matrices.shape[-2]
    root = np.eye(size, dtype=matrices.dtype)[..., None]
    pivots = []
    for j in range(size):
        pivots.append(matrices[..., j : j + 1, j : j + 1, :])
        slopes = xp.where(np.arange(size)[:, None] > j, matrices[..., j : j + 1, :, :] / pivots[-1], 0)
        root = root - root[..., j : j + 1, :] * slopes
        matrices = matrices - matrices[..., j : j + 1, :] * slopes
    return root / xp.sqrt(xp.concatenate(pivots, axis=-2))


def log_pivots(factors: Floats) -> Floats:
    """Return each row's share of the log-determinant of LL'."""
    return 2 * np.log(factors.diagonal(0, -2, -1))
