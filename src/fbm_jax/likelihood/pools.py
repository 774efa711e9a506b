"""Series that share the shape parameters and σ, and the sums of their solvers' numbers.

Such a set is a pool, and its series are its members. A series that shares nothing is a pool of one.
"""

from collections.abc import Sequence

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.choice import solvers_for
from fbm_jax.series.sample import Increments

_POINTS_AT_ONCE = 168  # a tile's worth, which bounds the solvers' memory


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
        self._rows, self._members = places
        self._factors = factors
        samples = [source.sample for source in sources]
        self.count = int(self._rows.max()) + 1
        self.size = size
        self.columns = samples[0].drift + len(samples[0].covariates)
        layouts = [sample.layout for sample in samples]
        finest = min([1.0, *(layout.lengths.min() for layout in layouts if layout.edges is not None)])
        loudest = max([1.0, *(layout.errors.max() ** 2 for layout in layouts if layout.errors is not None)])
        self.scales = TimeScales(finest, max(layout.duration for layout in layouts), loudest)
        self._surveys: dict[object, Gls] = {}

        widths = np.array([len(source.series) for source in sources])
        stops = widths.cumsum()
        self._solvers = []
        for own, solver in solvers_for(samples, kernel):
            series = np.concatenate([np.arange(stops[i] - widths[i], stops[i]) for i in own])
            rotations = None
            if sources[0].rotation is not None:
                rotations = np.array([sources[i].rotation for i in own]).repeat(widths[own], axis=0)
            self._solvers.append((solver, series, rotations))

    def by_member(self, rows: Ints, points: Point, regression: bool = False, rough: bool = False) -> Gls:
        """Return each series' numbers at each of some points, with the leading axes (row, point, member).

        A member that is absent has zeros, and the identity as its factor. `rough` is as for a solver.
        """
        shape = (len(rows), points.size, self.size)
        p = self.columns
        whole = Gls(*np.zeros((3, *shape)))
        if regression:
            whole = Gls(*whole[:3], np.zeros((*shape, p)), np.zeros((*shape, p, p)))
            if self.size > 1:
                whole.factor[...] = np.eye(p)
        place = np.full(self.count, -1)
        place[rows] = np.arange(len(rows))
        for solver, series, rotations in self._solvers:
            if not len(chosen := np.flatnonzero(place[self._rows[series]] >= 0)):
                continue
            gls = solver.gls(points, chosen, rough)
            if rotations is not None:
                gls = _rotated(gls, rotations[chosen])
            own = series[chosen]
            where = np.s_[place[self._rows[own]], :, self._members[own]]
            factors = self._factors[own, None]
            whole.quadratic[where] = gls.quadratic.T * factors**2
            whole.log_det[where] = gls.log_det.T
            whole.design_log_det[where] = gls.design_log_det.T
            if regression:
                whole.coefficients[where] = gls.coefficients.swapaxes(0, 1) * factors[..., None]
                whole.factor[where] = gls.factor.swapaxes(0, 1)
        return whole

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


def _rotated(gls: Gls, rotations: Floats) -> Gls:
    """Return a solver's regression on the design X R⁻¹, for an upper triangular R of each series."""
    return gls._replace(
        design_log_det=gls.design_log_det - 2 * np.log(abs(rotations.diagonal(0, 1, 2))).sum(axis=1),
        coefficients=np.einsum("sij,gsj->gsi", rotations, gls.coefficients),
        factor=rotations @ gls.factor,
    )
