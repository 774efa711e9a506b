"""The interface between linear algebra and statistics."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.model import Point
from fbm_jax.numerics.triangular import cholesky, log_pivots, solve_lower


class Gls(NamedTuple):
    """Generalised least squares of series x on a design X, at each point of a grid.

    With the drift as the only column these are the four numbers Q, log det T, m and v. Every field
    begins with the axes (grid, series). The second has length 1 in a field that all series share.

    Attributes:
        quadratic: The residual quadratic form Q.
        log_det: log det T.
        design_log_det: log det X'T⁻¹X.
        coefficients: With one more axis, for the columns.
        covariance: (X'T⁻¹X)⁻¹, with two more.
    """

    quadratic: Floats
    log_det: Floats
    design_log_det: Floats
    coefficients: Floats
    covariance: Floats

    def rotated(self, rotations: Floats) -> "Gls":
        """Return the regression on the design X R⁻¹, for a triangular R of each series."""
        return self._replace(
            design_log_det=self.design_log_det - 2 * np.log(abs(rotations.diagonal(0, 1, 2))).sum(axis=1),
            coefficients=np.einsum("sij,gsj->gsi", rotations, self.coefficients),
            covariance=rotations @ self.covariance @ rotations.mT,
        )


class Solver(Protocol):
    """The algebra of some samples under one `CovarianceModel`, which gives T.

    Their series are numbered in order, and called rows.
    """

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """Regress the series `rows` at each point of a grid.

        With `rough`, it need only give the totals, and well enough to choose where a search starts.
        """


class Predictor(Protocol):
    """What some increments of one layout say about the others, at one point."""

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """Return the standardised one-step errors of a series x with mean zero.

        It may save time by predicting from only the last `memory` values.
        """

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """Return T⁻¹x and the diagonal of T⁻¹, which give each increment's law given the rest."""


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
    explained, pivots = solve_lower(factor, products[..., columns:, :].mT), log_pivots(factor)
    inverse = solve_lower(factor[..., holes:, holes:], np.eye(columns - holes))
    return Gls(
        quadratic=own - np.einsum("...cs,...cs->...s", explained, explained),
        log_det=(log_det + pivots[..., :holes].sum(axis=-1))[..., None],
        design_log_det=pivots[..., holes:].sum(axis=-1, keepdims=True),
        coefficients=explained[..., holes:, :].mT @ inverse,
        covariance=(inverse.mT @ inverse)[..., None, :, :],
    )


def join(parts: Sequence[Gls]) -> Gls:
    """Join results along the grid."""
    return Gls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def pieces(count: int, size: float) -> list[slice]:
    """Cut a range into nearly equal pieces of at most `size` items, or else of one."""
    number = -(-count // max(1, int(size)))
    return [slice(count * i // number, count * (i + 1) // number) for i in range(number)]
