"""Between the coefficients of a regression on lags, and those of the mean of the process.

With x − m autoregressive about the mean m, the regression sees φ(B)m in its place. A drift, a trend and a
wave keep their form under that filter, so the two sets of coefficients determine each other. A covariate
does not: its coefficient stays that of the regression.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.series.terms import Terms


class Autoregression(NamedTuple):
    """The map for some series. The arrays broadcast with the coefficients, less their last axis.

    Attributes:
        terms: Those of the mean.
        steps: How long a step lasts.
        centres: The drift about which the lags were taken.
    """

    terms: Terms
    steps: Floats
    centres: Floats

    def filtered(self, means: Floats) -> Floats:
        """Return the regression's coefficients."""
        if not self.terms.lags:
            return means
        clocked = self.terms.clocked
        coefficients = means.copy()
        deviations = (means[..., :clocked] - self._origin)[..., None]
        coefficients[..., :clocked] = self._origin + (self._filter(means) @ deviations)[..., 0]
        return coefficients

    def solved(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the mean's coefficients, and their derivatives in the regression's."""
        clocked = self.terms.clocked
        count = self.terms.count
        means = coefficients.copy()
        jacobian = np.tile(np.eye(count), (*means.shape[:-1], 1, 1))
        if not self.terms.lags:
            return means, jacobian
        inverse = np.linalg.inv(self._filter(coefficients))
        deviations = inverse @ (coefficients[..., :clocked] - self._origin)[..., None]
        means[..., :clocked] = self._origin + deviations[..., 0]
        jacobian[..., :clocked, :clocked] = inverse
        for column, delay in enumerate(self._delays(), start=count - self.terms.lags):
            jacobian[..., :clocked, column] = (inverse @ (delay @ deviations))[..., 0]
        return means, jacobian

    @property
    def _origin(self) -> Floats:
        return self.centres[..., None] * np.eye(1, self.terms.clocked)[0]

    def _delays(self) -> list[Floats]:
        delay = self.terms.delay(self.steps)
        return [np.linalg.matrix_power(delay, lag + 1) for lag in range(self.terms.lags)]

    def _filter(self, coefficients: Floats) -> Floats:
        """Return the matrix that applies φ(B) to the clocked coefficients."""
        ar = np.moveaxis(coefficients[..., self.terms.columns("ar")], -1, 0)[..., None, None]
        return np.eye(self.terms.clocked) - sum(map(np.multiply, ar, self._delays()))
