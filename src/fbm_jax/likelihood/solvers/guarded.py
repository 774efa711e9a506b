"""A solver that goes on where the covariance is singular to rounding.

That happens only at the far corners of an ARMA filter's range, where several roots all but reach 1. A search
or a sampler may visit such a point, and must then find it unlikely.
"""

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.interface import Solver
from fbm_jax.likelihood.solvers.recursion.factor import SingularError

_HOPELESS = 1e12  # as log det T


class GuardedSolver:
    """Asks another solver, whose design has so many `columns`."""

    def __init__(self, solver: Solver, columns: int) -> None:
        self._solver, self._columns = solver, columns

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """Regress the series `rows` at each point, as `Solver.gls` says. Failures are found by halving."""
        try:
            found = self._solver.gls(points, rows)
            if (found.quadratic > 0).all():
                return found
        except (np.linalg.LinAlgError, SingularError):
            pass
        if points.size > 1:
            halves = slice(points.size // 2), slice(points.size // 2, None)
            return Gls.join([self.gls(points.take(half), rows) for half in halves], axis=0)
        return Gls(
            quadratic=np.ones((1, len(rows))),
            log_det=np.full((1, 1), _HOPELESS),
            design_log_det=np.zeros((1, 1)),
            coefficients=np.zeros((1, len(rows), self._columns)),
            factor=np.eye(self._columns)[None, None],
        )
