"""The interface between linear algebra and statistics."""

from typing import NamedTuple, Protocol

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.process.model import Point


class Gls(NamedTuple):
    """Generalised least squares of series x on a design X, at each point of a grid.

    With the drift as the only column these are the four numbers Q, log det T, m and v.

    Attributes:
        quadratic: The residual quadratic form Q, of shape (grid, series).
        log_det: log det T, of shape (grid,).
        design_log_det: log det X'T⁻¹X, of shape (grid,).
        coefficients: Of shape (grid, series, p).
        covariance: (X'T⁻¹X)⁻¹, of shape (grid, p, p).
    """

    quadratic: Floats
    log_det: Floats
    design_log_det: Floats
    coefficients: Floats
    covariance: Floats

    def rotated(self, rotation: Floats) -> "Gls":
        """Return the regression on the design X R⁻¹, for a triangular R."""
        return self._replace(
            design_log_det=self.design_log_det - 2 * np.log(abs(rotation.diagonal())).sum(),
            coefficients=self.coefficients @ rotation.T,
            covariance=rotation @ self.covariance @ rotation.T,
        )


class Solver(Protocol):
    """The algebra of one `Sample` under one `CovarianceModel`, which gives T."""

    def gls(self, points: Point, rows: Ints) -> Gls:
        """Regress the series `rows` at each point of a grid."""

    def survey(self, points: Point, rows: Ints) -> Gls:
        """Do the same, well enough to choose where a search starts."""

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """Return the standardised one-step errors of a series x with mean zero, at one point.

        A solver may save time by predicting from only the last `memory` values.
        """

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """Return T⁻¹x and the diagonal of T⁻¹, which give each increment's law given the rest."""


def gls_from_products(log_det: Floats, design: Floats, cross: Floats, own: Floats) -> Gls:
    """Solve the normal equations, given X'T⁻¹X, x'T⁻¹X and x'T⁻¹x."""
    covariance = np.linalg.inv(design)
    coefficients = cross @ covariance
    quadratic = own - np.einsum("gbp,gbp->gb", coefficients, cross)
    return Gls(quadratic, log_det, np.linalg.slogdet(design)[1], coefficients, covariance)


def join(parts: list[Gls]) -> Gls:
    """Join results along the grid."""
    return Gls(*(np.concatenate(field) for field in zip(*parts, strict=True)))
