"""The posterior's weighted nodes in H and the noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from fbm_jax.estimation.integrand import Integrand
from fbm_jax.estimation.quadrature import NODES, Lines

_ROUGH = 2e-5  # a density of H rougher than this gets more nodes
MOST_NODES = 16 * NODES
_NODES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Grid:
    """Nodes for some rows of a problem. `hurst`, `ratio` and `weights` are shaped (rows, nodes)."""

    integrand: Integrand
    rows: np.ndarray
    hurst_lines: Lines | None
    noise_refinement: int = 1

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        problem, count = self.integrand.problem, len(self.rows)
        if self.hurst_lines is not None:
            hurst, weights = expit(self.hurst_lines.nodes), self.hurst_lines.weights
        else:
            assert problem.hurst is not None
            hurst, weights = problem.hurst[self.rows, None], np.ones((count, 1))
        if not problem.estimates_noise:
            return hurst, np.zeros(hurst.shape), weights
        lines = self.integrand.over_noise(
            self.rows.repeat(hurst.shape[1]), hurst.ravel(), self.noise_refinement
        )
        ratio = self.integrand.ratio(hurst.reshape(-1, 1), lines.nodes).reshape(count, -1)
        weights = (weights.reshape(-1, 1) * lines.weights).reshape(count, -1)
        return hurst.repeat(lines.weights.shape[1], axis=1), ratio, weights

    @property
    def hurst(self) -> np.ndarray:
        """H at each node."""
        return self._nodes[0]

    @property
    def ratio(self) -> np.ndarray:
        """ν at each node, or 0 if the noise is not estimated."""
        return self._nodes[1]

    @property
    def weights(self) -> np.ndarray:
        """The probability of each node."""
        return self._nodes[2]

    @cached_property
    def node_rows(self) -> np.ndarray:
        """The row of each node."""
        return self.rows.repeat(self.hurst.shape[1]).reshape(self.hurst.shape)

    @cached_property
    def quadratic(self) -> np.ndarray:
        """Q at each node."""
        return self.integrand.problem.surface.totals(self.node_rows, self.hurst, self.ratio).quadratic

    @cached_property
    def scale_lines(self) -> Lines:
        """The density of the log step sd at each node, for a prior that is not conjugate."""
        return self.integrand.over_scale(self.node_rows.ravel(), self.hurst.ravel(), self.ratio.ravel())

    @property
    def log_evidence(self) -> np.ndarray:
        """The log of the whole integral, in the user's units."""
        problem = self.integrand.problem
        jacobian = problem.log_jacobian(restricted=True)[self.rows]
        if self.hurst_lines is not None:
            return self.hurst_lines.log_mass + jacobian
        return self.integrand.given_hurst(self.rows, self.hurst[:, 0]) + jacobian

    @property
    def unresolved(self) -> np.ndarray:
        """Which rows have a density of H that the nodes do not follow."""
        if self.hurst_lines is None:
            return np.zeros(len(self.rows), dtype=bool)
        return self.hurst_lines.roughness > _ROUGH

    def take(self, chosen: np.ndarray) -> "Grid":
        """Return some of the rows."""
        lines = None if self.hurst_lines is None else self.hurst_lines.take(chosen)
        return Grid(self.integrand, self.rows[chosen], lines, self.noise_refinement)

    def refined(self) -> "Grid":
        """Return the grid with twice the nodes in H."""
        assert self.hurst_lines is not None
        lower, upper, _, weights = self.hurst_lines
        lines = self.integrand.over_hurst(self.rows, lower, upper, 2 * weights.shape[1])
        return Grid(self.integrand, self.rows, lines, self.noise_refinement)


def grids(integrand: Integrand) -> Iterator[Grid]:
    """Yield grids that together cover every row, each small enough to hold in memory."""
    problem = integrand.problem
    depth = (problem.hurst is None) + problem.estimates_noise + (not integrand.conjugate)
    step = max(1, _NODES_AT_ONCE // (NODES**depth * problem.surface.seats))
    for first in range(0, len(problem.n), step):
        rows = problem.rows[first : first + step]
        if problem.hurst is not None:
            yield Grid(integrand, rows, None)
            continue
        grid, count = (
            Grid(integrand, rows, integrand.over_hurst(rows, *integrand.hurst_windows(rows), NODES)),
            NODES,
        )
        while count < MOST_NODES and (rough := grid.unresolved).any():
            if not rough.all():
                yield grid.take(~rough)
            grid, count = grid.take(rough).refined(), 2 * count
        yield grid
