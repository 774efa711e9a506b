"""Series that share the shape parameters and σ, and the sums of their solvers' numbers.

Such a set is a pool, and its series are its members. A series that shares nothing is a pool of one.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.choice import solvers_for
from fbm_jax.likelihood.solvers.interface import Solver
from fbm_jax.series.sample import Increments, Sample

_POINTS_AT_ONCE = 168  # a tile's worth, which bounds the solvers' memory
_Where: TypeAlias = tuple[Ints | slice, slice, Ints | int]


class _Share(NamedTuple):
    """A solver, and for each of its series: the row, the member, the factor to its units and the rotation."""

    solver: Solver
    rows: Ints
    members: Ints
    factors: Floats
    rotations: Floats | None


class Pools:
    """Pools, which are called rows, with the solvers of their series.

    Attributes:
        count: How many pools there are.
        size: The most members that one has.
        columns: The number of each member's coefficients.
        scales: The extremes of their times and errors.
    """

    def __init__(
        self,
        kernel: Kernel,
        sources: Sequence[Increments],
        places: tuple[Ints, Ints],
        factors: Floats,
        size: int,
    ) -> None:
        """Take the row and the member of each series of the sources, and its factor to its pool's units."""
        rows, members = places
        samples = [source.sample for source in sources]
        self.count = int(rows.max()) + 1
        self.size = size
        self.columns = samples[0].drift + len(samples[0].covariates)
        layouts = [sample.layout for sample in samples]
        finest = min([1.0, *(layout.lengths.min() for layout in layouts if layout.edges is not None)])
        loudest = max([1.0, *(layout.errors.max() ** 2 for layout in layouts if layout.errors is not None)])
        self.scales = TimeScales(finest, max(layout.duration for layout in layouts), loudest)
        self._surveys: dict[object, Gls] = {}
        self._sources, self._places, self._factors = sources, places, factors

        widths = [len(source.series) for source in sources]
        self._starts = starts = [0, *accumulate(widths)]
        self._shares = list[_Share]()
        for own, solver in solvers_for(samples, kernel):
            series = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in own])
            rotations = None
            if sources[0].rotation is not None:
                rotations = np.array([sources[i].rotation for i in own])
                rotations = rotations.repeat([widths[i] for i in own], axis=0)
            self._shares.append(_Share(solver, rows[series], members[series], factors[series], rotations))
        # Whether each pool is one series, which one solver knows by the same number.
        self._aligned = size == 1 and np.array_equal(self._shares[0].rows, np.arange(self.count))

    def under(self, kernel: Kernel) -> "Pools":
        """Return the same series with the solvers of another kernel."""
        return Pools(kernel, self._sources, self._places, self._factors, self.size)

    def members_of(self, row: int) -> dict[int, Sample]:
        """Return each series of a pool as a sample of its own, in the pool's units, by its place there."""
        return {
            member: replace(source.sample, increments=factor * source.sample.increments[[position]])
            for member, source, position, factor in self.placed(row)
        }

    def unlagged(self, row: int) -> dict[int, Sample]:
        """Return each series of a pool with lags as it was before those were added, in its own units."""
        return {member: source.past.whole for member, source, *_ in self.placed(row) if source.past.whole}

    def placed(self, row: int) -> Iterator[tuple[int, Increments, int, float]]:
        """Yield for each series of a pool its place there, its source, its place in that, and its factor."""
        for series in np.flatnonzero(self._places[0] == row).tolist():
            own = bisect_right(self._starts, series) - 1
            member, factor = int(self._places[1][series]), float(self._factors[series])
            yield member, self._sources[own], series - self._starts[own], factor

    def by_member(self, rows: Ints, points: Point, regression: bool = False, rough: bool = False) -> Gls:
        """Return each series' numbers at each of some points, with the leading axes (row, point, member).

        A member that is absent has zeros, and the identity as its factor. `rough` is as for a solver.
        """
        shape = (len(rows), points.size, self.size)
        p = self.columns
        quadratic, log_det, design_log_det = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        coefficients = factor = None
        if regression:
            coefficients, factor = np.zeros((*shape, p)), np.zeros((*shape, p, p))
            if self.size > 1:
                factor[...] = np.eye(p)
        for share, chosen, where in self._located(rows):
            gls = share.solver.gls(points, chosen, rough)
            if share.rotations is not None:
                gls = _rotated(gls, share.rotations[chosen], regression)
            factors = share.factors[chosen][:, None]
            quadratic[where] = gls.quadratic.T * factors**2
            log_det[where] = gls.log_det.T
            design_log_det[where] = gls.design_log_det.T
            if coefficients is not None and factor is not None:
                coefficients[where] = gls.coefficients.swapaxes(0, 1) * factors[..., None]
                factor[where] = gls.factor.swapaxes(0, 1)
        return Gls(quadratic, log_det, design_log_det, coefficients, factor)

    def _located(self, rows: Ints) -> Iterator[tuple[_Share, Ints, _Where]]:
        """Yield each share that has series in the rows, which those are, and where `by_member` puts them."""
        if self._aligned and len(rows):
            yield self._shares[0], rows, np.s_[:, :, 0]
            return
        place = np.full(self.count, -1)
        place[rows] = np.arange(len(rows))
        for share in self._shares:
            places = place[share.rows]
            if len(chosen := (places >= 0).nonzero()[0]):
                yield share, chosen, np.s_[places[chosen], :, share.members[chosen]]

    def on_grid(self, rows: Ints, points: Point, regression: bool = True, rough: bool = False) -> Gls:
        """Return each pool's numbers at each of some points, with the leading axes (row, point)."""
        if points.size > _POINTS_AT_ONCE:
            grids = (points.take(some) for some in pieces(points.size, _POINTS_AT_ONCE))
            return Gls.join([self.on_grid(rows, grid, regression, rough) for grid in grids], axis=1)
        *totals, coefficients, factor = self.by_member(rows, points, regression, rough)
        totals = [field.sum(axis=2) if self.size > 1 else field[..., 0] for field in totals]
        return Gls._make([*totals, coefficients, factor])

    def survey(self, points: Point) -> Gls:
        """Return rough totals of every pool at each of some points. They are remembered."""
        if (key := points.key) not in self._surveys:
            self._surveys[key] = self.on_grid(np.arange(self.count), points, regression=False, rough=True)
        return self._surveys[key]

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the totals of each row at its point, and the `regression` if it is asked for."""
        p = self.columns
        tails = [(), (), ()] + ([(self.size, p), (self.size, p, p)] if regression else [])
        whole = [np.empty(rows.shape + tail) for tail in tails]
        for row in np.unique(rows):
            own = rows == row
            for field, part in zip(whole, self.on_grid(row[None], point.take(own), regression), strict=False):
                field[own] = part[0]
        return Gls(*whole)


def _rotated(gls: Gls, rotations: Floats, regression: bool) -> Gls:
    """Return a solver's numbers for the design X R⁻¹, given an upper triangular R for each series."""
    design_log_det = gls.design_log_det - 2 * np.log(abs(rotations.diagonal(0, 1, 2))).sum(axis=1)
    if not regression:
        return Gls(gls.quadratic, gls.log_det, design_log_det)
    coefficients = np.einsum("sij,gsj->gsi", rotations, gls.coefficients)
    return Gls(gls.quadratic, gls.log_det, design_log_det, coefficients, rotations @ gls.factor)
