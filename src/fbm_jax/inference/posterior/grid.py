"""The posterior's weighted nodes in the free shape parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.inference.posterior.importance import weighted_points
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.levels import ProcessLevel
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.stand_ins import Remembered
from fbm_jax.numerics.quadrature import NODES, Lines, integrate, normalise

_ROUGH = 2e-5  # an outer density that is rougher than this gets more nodes
_MOST_NODES = 16 * NODES
_NODES_AT_ONCE = 2**16
_FEWEST_EFFECTIVE_POINTS = 100
_MOST_KEPT = 16  # series


@dataclass(frozen=True)
class PosteriorGrid(ABC):
    """Nodes for some `rows` of the integrand's problem."""

    integrand: Integrand
    rows: Ints

    @property
    @abstractmethod
    def _nodes(self) -> tuple[Point, Floats]: ...

    @property
    @abstractmethod
    def log_mass(self) -> Floats:
        """The log of each row's whole integral, in the solvers' units."""

    @property
    @abstractmethod
    def unresolved(self) -> Bools:
        """Which rows have a posterior that the nodes do not follow."""

    @abstractmethod
    def drawn(self, lines: Ints, uniforms: Floats) -> Point:
        """Return a point from the posterior of each of some of its rows, given two rows of uniforms."""

    @property
    def point(self) -> Point:
        """The shape parameters, of shape (rows, nodes). A tied ν is left out, unless it is sampled."""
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
        return self.integrand.problem.gls(self.node_rows, self.point).quadratic

    @lazy
    def tied_sd(self) -> Floats | None:
        """One step's standard deviation at each node, if the nodes fix it by a tied ν."""
        problem = self.integrand.problem
        if not (problem.model.tied and problem.sampled):
            return None
        return problem.tied_noise[self.node_rows] / np.sqrt(problem.model.noise_ratio(self.point))

    @lazy
    def scale_lines(self) -> Lines:
        """The density of the log step sd at each node, for a prior that is not conjugate."""
        return self.integrand.over_scale(self.node_rows.ravel(), self.point.ravel())


@dataclass(frozen=True)
class NestedGrid(PosteriorGrid):
    """Gauss-Legendre nodes in each level, within each node of the level outside it.

    Attributes:
        outer: The density of the outermost level, unless that is the noise's or there is none.
        refinement: How many times the usual number of nodes an inner level has.
    """

    outer: Lines | None
    refinement: int = 1

    @classmethod
    def over(cls, integrand: Integrand, rows: Ints) -> "NestedGrid":
        """Return the grid with the usual number of nodes."""
        if not (integrand.levels and isinstance(integrand.levels[0], ProcessLevel)):
            return cls(integrand, rows, outer=None)
        return cls(integrand, rows, integrand.over(0, rows, integrand.problem.held.take(rows)))

    @property
    def _held(self) -> Point:
        return self.integrand.problem.held.take(self.rows)

    def _lines(self, depth: int, rows: Ints, point: Point, owners: Ints | slice) -> Lines:
        """Return a level's density at some points. `owners` says which of the grid's rows each is of."""
        if depth == 0 and self.outer is not None:
            return self.outer.take(owners)
        return self.integrand.over(depth, rows, point, self.refinement)

    @lazy
    def _nodes(self) -> tuple[Point, Floats]:
        rows = self.rows
        point = self._held
        weights: Floats = np.ones(len(rows))
        for depth, level in enumerate(self.integrand.levels):
            lines = self._lines(depth, rows, point, slice(None))
            point = level.moved(point.take((slice(None), None)), lines.nodes).ravel()
            weights = (weights[:, None] * lines.weights).ravel()
            rows = rows.repeat(lines.weights.shape[1])
        shape = len(self.rows), -1
        return point.map(lambda values: values.reshape(shape)), weights.reshape(shape)

    @property
    def log_mass(self) -> Floats:
        """See `PosteriorGrid.log_mass`."""
        return self.outer.log_mass if self.outer else self.integrand.log_mass(0, self.rows, self._held)

    @property
    def unresolved(self) -> Bools:
        """See `PosteriorGrid.unresolved`."""
        return np.zeros(len(self.rows), dtype=bool) if self.outer is None else self.outer.roughness > _ROUGH

    def drawn(self, lines: Ints, uniforms: Floats) -> Point:
        """See `PosteriorGrid.drawn`. Each parameter is the quantile of its law, given those outside it."""
        point = self._held.take(lines)
        for depth, level in enumerate(self.integrand.levels):
            own = uniforms[0 if depth == 0 and self.outer is not None else 1]
            point = level.moved(point, self._lines(depth, self.rows[lines], point, lines).quantile(own))
        return point

    def take(self, chosen: Bools) -> "NestedGrid":
        """Return some of the rows."""
        return replace(self, rows=self.rows[chosen], outer=self.outer and self.outer.take(chosen))

    @property
    def can_refine(self) -> bool:
        """Whether there is an `outer` density, and it may have more nodes."""
        return self.outer is not None and self.outer.weights.shape[1] < _MOST_NODES

    def refined(self) -> "NestedGrid":
        """Return the grid with twice the nodes in the outermost level."""
        assert self.outer is not None
        lower, upper, _, weights = self.outer
        log_density = self.integrand.log_density(0, self.rows, self._held)
        return replace(self, outer=integrate(log_density, lower, upper, 2 * weights.shape[1]))


@dataclass(frozen=True)
class _SampledGrid(PosteriorGrid):
    """Importance-weighted points for one row, in the order of the first parameter."""

    sampled: Point
    log_weights: Floats

    @lazy
    def _nodes(self) -> tuple[Point, Floats]:
        return self.sampled.take(None), normalise(self.log_weights[None])[1]

    @property
    def log_mass(self) -> Floats:
        return normalise(self.log_weights[None])[0]

    @property
    def unresolved(self) -> Bools:
        return np.vecdot(self.weights, self.weights) > 1 / _FEWEST_EFFECTIVE_POINTS

    def drawn(self, lines: Ints, uniforms: Floats) -> Point:
        return self.sampled.take(self.weights.cumsum()[:-1].searchsorted(uniforms[0]))


def _sampled(integrand: Integrand, row: int) -> PosteriorGrid:
    """Return one row's points, whose numbers are remembered. A problem with few rows keeps them."""
    problem, prior = integrand.problem, integrand.prior
    key = row, *map(id, prior.values())  # a grid holds its priors, so no other can take their identities
    if isinstance(kept := problem.samples.get(key), PosteriorGrid):
        return kept
    best(problem, restricted=True)
    own = replace(problem, source=Remembered(problem.source or problem.pools)).with_maxima_of(problem)
    integrand = Integrand(own, prior)
    grid = _SampledGrid(integrand, np.array([row]), *weighted_points(integrand, row))
    if len(problem.n) * problem.pools.size <= _MOST_KEPT:
        problem.samples[key] = grid
    return grid


def grids(integrand: Integrand, rows: Ints | None = None) -> Iterator[PosteriorGrid]:
    """Yield grids that together cover all rows or some, each small enough to hold in memory."""
    problem = integrand.problem
    rows = problem.rows if rows is None else rows
    if problem.sampled:
        yield from (_sampled(integrand, row) for row in rows.tolist())
        return
    integrals = len(integrand.levels) + (not integrand.conjugate)
    step = max(1, _NODES_AT_ONCE // (NODES**integrals * problem.pools.size))
    for first in range(0, len(rows), step):
        grid = NestedGrid.over(integrand, rows[first : first + step])
        while grid.can_refine and (rough := grid.unresolved).any():
            if not rough.all():
                yield grid.take(~rough)
            grid = grid.take(rough).refined()
        yield grid


def over_grids(
    integrand: Integrand, work: Callable[[PosteriorGrid], Sequence[np.ndarray]], rows: Ints | None = None
) -> list[np.ndarray]:
    """Join each of the arrays that `work` returns for each grid, in the order of the rows."""
    covered, parts = zip(*((grid.rows, work(grid)) for grid in grids(integrand, rows)), strict=True)
    order = np.concatenate(covered).argsort()
    return [np.concatenate(pieces)[order] for pieces in zip(*parts, strict=True)]
