"""The inverse and log-determinant of stacks of small matrices with positive determinants."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import lapack

from fbm_jax.arrays import Array, namespace


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and the log-determinants. In JAX, all leading minors must be positive too."""
    if namespace(matrices) is not np:
        return _traceable_invert()(matrices)
    # One LU gives both, at a third of the cost of numpy.linalg's inv and slogdet.
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    inverses, pivots = np.empty_like(flat), np.empty(flat.shape[:2])
    for i, matrix in enumerate(flat):
        factors, order, _ = lapack.dgetrf(matrix.T)
        pivots[i] = factors.diagonal()
        inverses[i] = lapack.dgetri(factors, order, overwrite_lu=True)[0].T
    return inverses.reshape(matrices.shape), np.log(abs(pivots)).sum(axis=1).reshape(matrices.shape[:-2])


@cache
def _traceable_invert() -> Callable[[Array], tuple[Array, Array]]:
    """Build Gauss-Jordan elimination from plain array operations.

    jaxlib 0.10 deadlocks on a small machine when two batched LAPACK calls run at once, which a
    user's own program could always bring about. This makes none. Positive leading minors make
    pivoting needless, and the derivative rule keeps the loop out of every gradient.
    """
    import jax
    import jax.numpy as jnp

    @jax.custom_jvp
    def eliminate(matrices: Array) -> tuple[Array, Array]:
        index = jnp.arange(matrices.shape[-1])

        def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            work, log_det = state
            row = jax.lax.dynamic_slice_in_dim(work, k, 1, axis=-2)
            column = jax.lax.dynamic_slice_in_dim(work, k, 1, axis=-1)
            pivot = jax.lax.dynamic_slice_in_dim(row, k, 1, axis=-1)
            row = jnp.where(index == k, 1, row) / pivot
            work = jnp.where(index[:, None] == k, row, jnp.where(index == k, 0, work) - column * row)
            return work, log_det + jnp.log(pivot[..., 0, 0])

        return jax.lax.fori_loop(0, len(index), sweep, (matrices, jnp.zeros_like(matrices[..., 0, 0])))

    @eliminate.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        inverse, log_det = eliminate(*primals)
        change = jnp.matmul(inverse, tangents[0], precision="highest")
        inverse_change = -jnp.matmul(change, inverse, precision="highest")
        return (inverse, log_det), (inverse_change, jnp.trace(change, axis1=-2, axis2=-1))

    return eliminate
