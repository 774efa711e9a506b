"""The posterior's weighted nodes in the free shape parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.kernels.model import Point
from fbm_jax.numerics.quadrature import NODES, Lines

_ROUGH = 2e-5  # a density of H rougher than this gets more nodes
MOST_NODES = 16 * NODES
_NODES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Grid:
    """Nodes for some rows of a problem. `point` and `weights` are shaped (rows, nodes).

    Attributes:
        integrand: The posterior.
        rows: Which of the problem's rows.
        hurst_lines: The density of logit H, or None if H is held.
        ratio_refinement: How many times the usual number of nodes a free ν has.
    """

    integrand: Integrand
    rows: Ints
    hurst_lines: Lines | None
    ratio_refinement: int = 1

    @lazy
    def _nodes(self) -> tuple[Point, Floats]:
        problem, count = self.integrand.problem, len(self.rows)
        if self.hurst_lines is not None:
            hurst, weights = expit(self.hurst_lines.nodes), self.hurst_lines.weights
        else:
            hurst, weights = problem.hurst[self.rows, None], np.ones((count, 1))
        if "ratio" not in problem.model.free:
            return Point.at(hurst), weights
        lines = self.integrand.over_ratio(
            self.rows.repeat(hurst.shape[1]), hurst.ravel(), self.ratio_refinement
        )
        point = self.integrand.point_at(hurst.reshape(-1, 1), lines.nodes)
        weights = weights.reshape(-1, 1) * lines.weights
        return point.map(lambda values: values.reshape(count, -1)), weights.reshape(count, -1)

    @property
    def point(self) -> Point:
        """The shape parameters at each node. A tied ν is left at 0, since it belongs to the scale."""
        return self._nodes[0]

    @property
    def weights(self) -> Floats:
        """The probability of each node."""
        return self._nodes[1]

    @lazy
    def node_rows(self) -> Ints:
        """The row of each node."""
        return self.rows.repeat(self.weights.shape[1]).reshape(self.weights.shape)

    @lazy
    def quadratic(self) -> Floats:
        """Q at each node."""
        return self.integrand.problem.surface.totals(self.node_rows, self.point).quadratic

    @lazy
    def scale_lines(self) -> Lines:
        """The density of the log step sd at each node, for a prior that is not conjugate."""
        return self.integrand.over_scale(self.node_rows.ravel(), self.point.ravel())

    @property
    def log_evidence(self) -> Floats:
        """The log of the whole integral, in the user's units."""
        problem = self.integrand.problem
        jacobian = problem.log_jacobian(restricted=True)[self.rows]
        if self.hurst_lines is not None:
            return self.hurst_lines.log_mass + jacobian
        return self.integrand.given_hurst(self.rows, problem.hurst[self.rows]) + jacobian

    @property
    def unresolved(self) -> Bools:
        """Which rows have a density of H that the nodes do not follow."""
        if self.hurst_lines is None:
            return np.zeros(len(self.rows), dtype=bool)
        return self.hurst_lines.roughness > _ROUGH

    def take(self, chosen: Bools) -> "Grid":
        """Return some of the rows."""
        lines = None if self.hurst_lines is None else self.hurst_lines.take(chosen)
        return replace(self, rows=self.rows[chosen], hurst_lines=lines)

    def refined(self) -> "Grid":
        """Return the grid with twice the nodes in H."""
        assert self.hurst_lines is not None
        lower, upper, _, weights = self.hurst_lines
        return replace(
            self, hurst_lines=self.integrand.over_hurst(self.rows, lower, upper, 2 * weights.shape[1])
        )


def grids(integrand: Integrand) -> Iterator[Grid]:
    """Yield grids that together cover every row, each small enough to hold in memory."""
    problem = integrand.problem
    integrals = len(problem.model.free) + (not integrand.conjugate)
    step = max(1, _NODES_AT_ONCE // (NODES**integrals * problem.seats))
    for first in range(0, len(problem.n), step):
        rows = problem.rows[first : first + step]
        if "hurst" not in problem.model.free:
            yield Grid(integrand, rows, None)
            continue
        count = NODES
        grid = Grid(integrand, rows, integrand.over_hurst(rows, *integrand.hurst_windows(rows), count))
        while count < MOST_NODES and (rough := grid.unresolved).any():
            if not rough.all():
                yield grid.take(~rough)
            grid, count = grid.take(rough).refined(), 2 * count
        yield grid


def over_grids(integrand: Integrand, work: Callable[[Grid], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """Join each of the arrays that `work` returns for each grid, in the order of the rows."""
    rows, parts = zip(*((grid.rows, work(grid)) for grid in grids(integrand)), strict=True)
    order = np.concatenate(rows).argsort()
    return [np.concatenate(pieces)[order] for pieces in zip(*parts, strict=True)]
