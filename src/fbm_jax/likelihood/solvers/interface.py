"""The interface between linear algebra and statistics."""

from typing import Protocol

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.numerics.triangular import cholesky, log_pivots, solve_lower


class Solver(Protocol):
    """The algebra of some samples under one `Kernel`, which gives T.

    Their series are numbered in order, and called rows.
    """

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """Regress the series `rows` at each point of a grid.

        Every field begins with the axes (grid, series). The second has length 1 if all series share it.
        With `rough`, it need only give the totals, and well enough to choose where a search starts.
        """


def gls_from_products(log_det: Floats, products: Floats, own: Floats, holes: int = 0) -> Gls:
    """Solve the normal equations. Any leading axes take the place of the grid's.

    Args:
        log_det: log det T.
        products: The lower triangle of X'T⁻¹X, and below it a row x'T⁻¹X for each series.
        own: x'T⁻¹x for each series.
        holes: How many of X's first columns to integrate out. They then count as part of T.
    """
    columns = products.shape[-1]
    factor = cholesky(products[..., :columns, :])
    explained = solve_lower(factor, products[..., columns:, :].mT)
    pivots = log_pivots(factor)
    inverse = solve_lower(factor[..., holes:, holes:], np.eye(columns - holes))
    return Gls(
        quadratic=own - np.einsum("...cs,...cs->...s", explained, explained),
        log_det=(log_det + pivots[..., :holes].sum(axis=-1))[..., None],
        design_log_det=pivots[..., holes:].sum(axis=-1, keepdims=True),
        coefficients=explained[..., holes:, :].mT @ inverse,
        factor=inverse.mT[..., None, :, :],
    )
