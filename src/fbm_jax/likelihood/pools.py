"""Series that share H, σ and the noise, and the sums of their solvers' numbers.

Such a set is a pool, and a series' place in it is its seat. An unpooled series is a pool of one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.model import Point
from fbm_jax.kernels.time_scales import TimeScales
from fbm_jax.likelihood.solvers.interface import Gls, Solver
from fbm_jax.series.sample import Sample


class Part(NamedTuple):
    """Series that one solver handles, and their places among the pools.

    Attributes:
        solver: Their solver.
        pools: The pool of each series.
        seats: Its seat.
        factors: What converts its increments to the pool's units.
        rotations: Take the solver's coefficients to those of the given regressors, if they differ.
    """

    solver: Solver
    pools: Ints
    seats: Ints
    factors: Floats
    rotations: Floats | None


class Totals(NamedTuple):
    """Q, log det T and log det X'T⁻¹X, summed over a pool."""

    quadratic: Floats
    log_det: Floats
    design_log_det: Floats

    def take(self, index: Ints | tuple[Ints, None]) -> "Totals":
        """Index each array."""
        return Totals(*(field[index] for field in self))


class Regression(NamedTuple):
    """Each series' coefficients on trailing axes (seat, column), and their (X'T⁻¹X)⁻¹."""

    coefficients: Floats
    covariance: Floats


TOTALS = len(Totals._fields)


class Pools:
    """Pools, which are called rows, and their numbers in one array that can be interpolated.

    Its fields are the totals, and then each seat's coefficients and their covariance.
    """

    def __init__(self, samples: Sequence[Sample], parts: Sequence[Part], rows: int, seats: int) -> None:
        self.parts, self.rows, self.seats = parts, rows, seats
        self.drift = samples[0].drift
        self.columns = self.drift + len(samples[0].covariates)
        self._fields_a_seat = self.columns + self.columns**2
        self.fields = TOTALS + seats * self._fields_a_seat
        layouts = [sample.layout for sample in samples]
        finest = min([1.0, *(layout.lengths.min() for layout in layouts if layout.edges is not None)])
        loudest = max([1.0, *(layout.errors.max() ** 2 for layout in layouts if layout.errors is not None)])
        self.scales = TimeScales(finest, max(layout.duration for layout in layouts), loudest)
        self._surveys: dict[bytes, Totals] = {}

    def survey(self, points: Point) -> Totals:
        """Return rough totals of every row on a grid, each of shape (rows, grid). They are remembered."""
        key = points.hurst.tobytes() + points.ratio.tobytes()
        if key not in self._surveys:
            fields = self.compute(np.arange(self.rows), points, rough=True)
            self._surveys[key] = Totals(*fields[:, :TOTALS].swapaxes(0, 1).copy())
        return self._surveys[key]

    def compute(self, rows: Ints, points: Point, rough: bool = False) -> Floats:
        """Return the fields on a grid, of shape (rows, field, grid). `rough` is as for a solver."""
        size, first_covariance = len(points.hurst), TOTALS + self.columns
        by_seat = np.zeros((len(rows), self.seats, TOTALS + self._fields_a_seat, size))
        for seats, factors, gls in self._solved(rows, points, rough):
            own = np.empty((len(factors), *by_seat.shape[2:]))
            own[:, 0], own[:, 1], own[:, 2] = _totals(gls, factors)
            own[:, TOTALS:first_covariance] = gls.coefficients.transpose(1, 2, 0) * factors[..., None]
            own[:, first_covariance:] = gls.covariance.reshape(*gls.covariance.shape[:2], -1).transpose(
                1, 2, 0
            )
            by_seat[seats] = own
        regressions = by_seat[:, :, TOTALS:].reshape(len(rows), -1, size)
        return np.concatenate([by_seat[:, :, :TOTALS].sum(axis=1), regressions], axis=1)

    def by_seat(self, rows: Ints, points: Point) -> Totals:
        """Return each series' share of the totals, of shape (rows, seat, grid)."""
        whole = Totals(*np.zeros((TOTALS, len(rows), self.seats, len(points.hurst))))
        for seats, factors, gls in self._solved(rows, points, rough=False):
            for field, own in zip(whole, _totals(gls, factors), strict=True):
                field[seats] = own
        return whole

    def _solved(
        self, rows: Ints, points: Point, rough: bool
    ) -> Iterator[tuple[tuple[Ints, Ints], Floats, Gls]]:
        """Yield for each solver its series' rows and seats, their factors and their numbers."""
        place = np.full(self.rows, -1)
        place[rows] = np.arange(len(rows))
        for part in self.parts:
            if len(chosen := np.flatnonzero(place[part.pools] >= 0)):
                gls = part.solver.gls(points, chosen, rough)
                if part.rotations is not None:
                    gls = gls.rotated(part.rotations[chosen])
                yield (place[part.pools[chosen]], part.seats[chosen]), part.factors[chosen, None], gls

    def regression(self, fields: Floats) -> Regression:
        """Unpack the fields that follow the totals, given on a first axis. An empty seat has zeros."""
        batch, p = fields.shape[1:], self.columns
        by_seat = fields.transpose(*range(1, fields.ndim), 0).reshape(*batch, self.seats, self._fields_a_seat)
        return Regression(by_seat[..., :p], by_seat[..., p:].reshape(*batch, self.seats, p, p))


def _totals(gls: Gls, factors: Floats) -> Totals:
    return Totals(gls.quadratic.T * factors**2, gls.log_det.T, gls.design_log_det.T)
