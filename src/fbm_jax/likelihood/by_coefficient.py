"""The likelihood with a filter's coefficient in the place of the partial autocorrelation at its lag.

A profile can then hold that coefficient, while the other partial autocorrelations move. Given those, the
coefficient is a straight line in its own.
"""

import math

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.arma import LARGEST_PARTIAL, Arma, partials
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.problem import Problem

_LEAST_SLOPE = 1e-8
_WALL = 1e4  # for each increment: what −2 log L gains by the square of an overshoot of the range


class ByCoefficient:
    """A problem's numbers at points whose `parameter` is a coefficient over its `largest` possible size."""

    def __init__(self, problem: Problem, side: str, lag: int) -> None:
        process = problem.model.kernel.process
        assert isinstance(process, Arma)
        self._problem, self._process, self._side, self._lag = problem, process, side, lag
        order = len(problem.terms.suffixes(side))
        self.parameter = partials(side, order)[lag]
        self.largest = math.comb(order, lag + 1)

    def substituted(self, point: Point) -> Point:
        """Return ordinary points as `gls` takes them."""
        return point.moved(self.parameter.name, self._share(point).clip(*self.parameter.bounds))

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the numbers of each row at its point. Where no filter has such values, they fall away."""
        name = self.parameter.name
        at_zero, at_one = (self._share(point.moved(name, np.full(point.shape, end))) for end in (0.0, 1.0))
        slope = np.copysign(np.maximum(abs(at_one - at_zero), _LEAST_SLOPE), at_one - at_zero)
        wanted = (point[name] - at_zero) / slope
        partial = wanted.clip(-LARGEST_PARTIAL, LARGEST_PARTIAL)
        gls = self._problem.gls(rows, point.moved(name, partial), regression)
        return gls._replace(
            log_det=gls.log_det + _WALL * self._problem.n[rows] * ((wanted - partial) * slope) ** 2
        )

    def _share(self, point: Point) -> Floats:
        return self._process.coefficients(self._side, point)[..., self._lag] / self.largest
