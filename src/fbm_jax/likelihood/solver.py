"""The interface between linear algebra and statistics."""

from typing import NamedTuple, Protocol

import numpy as np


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

    quadratic: np.ndarray
    log_det: np.ndarray
    design_log_det: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray

    def rotated(self, rotation: np.ndarray) -> "Gls":
        """Return the regression on the design X R⁻¹, for a triangular R."""
        return self._replace(
            design_log_det=self.design_log_det - 2 * np.log(abs(rotation.diagonal())).sum(),
            coefficients=self.coefficients @ rotation.T,
            covariance=rotation @ self.covariance @ rotation.T,
        )


class Solver(Protocol):
    """The algebra of one `Sample`. T is its covariance in units of one step's variance."""

    def gls(self, hurst: np.ndarray, noise_ratio: np.ndarray, rows: np.ndarray) -> Gls:
        """Regress the series `rows` at each pair of H and noise variance."""

    def survey(self, hurst: np.ndarray, noise_ratio: np.ndarray, rows: np.ndarray) -> Gls:
        """Do the same, well enough to choose where a search starts."""

    def innovations(self, hurst: float, noise_ratio: float, x: np.ndarray, memory: int | None) -> np.ndarray:
        """Return the standardised one-step errors of a series x with mean zero.

        A solver may save time by predicting from only the last `memory` values.
        """

    def conditionals(self, hurst: float, noise_ratio: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return T⁻¹x and the diagonal of T⁻¹, which give each increment's law given the rest."""


def gls_from_products(log_det: np.ndarray, design: np.ndarray, cross: np.ndarray, own: np.ndarray) -> Gls:
    """Solve the normal equations, given X'T⁻¹X, x'T⁻¹X and x'T⁻¹x."""
    covariance = np.linalg.inv(design)
    coefficients = cross @ covariance
    quadratic = own - np.einsum("gbp,gbp->gb", coefficients, cross)
    return Gls(quadratic, log_det, np.linalg.slogdet(design)[1], coefficients, covariance)


def join(parts: list[Gls]) -> Gls:
    """Join results along the grid."""
    return (
        parts[0] if len(parts) == 1 else Gls(*(np.concatenate(field) for field in zip(*parts, strict=True)))
    )
