"""What reading series gives: increments, the spans of time that they cover and covariates, or a refusal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy


@dataclass(frozen=True)
class Layout:
    """The span of each observed increment, in steps from the start of the first.

    Attributes:
        count: The number of increments.
        edges: Their starts and ends, of shape (2, count). None means consecutive unit steps.
        errors: The noise's relative standard deviation at each start and end. None means 1 at all.
    """

    count: int
    edges: Floats | None = None
    errors: Floats | None = None

    @classmethod
    def from_spans(cls, starts: Floats, ends: Floats, errors: Floats | None = None) -> "Layout":
        """Return the layout of ordered spans that do not overlap."""
        count = len(starts)
        edges = np.array([starts, ends], dtype=float) - starts[0]
        regular = edges[1, -1] == count and (edges == cls(count).spans).all()
        return cls(count, None if regular else edges, errors)

    @property
    def stationary(self) -> bool:
        """Whether the increments are consecutive unit steps with equal errors, so that T is Toeplitz."""
        return self.edges is None and self.errors is None

    @property
    def spans(self) -> Floats:
        """The increments' starts and ends, of shape (2, count), whether or not they are regular."""
        return np.arange(self.count) + np.array([[0.0], [1.0]]) if self.edges is None else self.edges

    @lazy
    def lengths(self) -> Floats:
        """How long each increment lasts."""
        return np.ones(self.count) if self.edges is None else self.edges[1] - self.edges[0]

    @property
    def duration(self) -> float:
        """The time from the first start to the last end."""
        return float(self.count if self.edges is None else self.edges[1, -1])

    @lazy
    def grid_size(self) -> int | None:
        """The number of unit steps from first to last, or None if the spans are off the grid."""
        if self.edges is None:
            return self.count
        return int(self.edges[1, -1]) if (self.edges == np.rint(self.edges)).all() else None

    def bridged(self, x: Floats) -> Floats:
        """Return rows of increments with one for each step of the grid. Straight lines cross the gaps."""
        if self.edges is None:
            return x
        starts, ends = self.edges.astype(int)
        if (starts[1:] == ends[:-1]).all():  # a path, whose increments span the gaps
            return (x / self.lengths).repeat(ends - starts, axis=1)
        return np.array([np.interp(np.arange(ends[-1]), starts, row) for row in x / self.lengths])


@dataclass(frozen=True)
class Sample:
    """Series that share a layout and covariates.

    The columns of the design are the lengths, if there is a drift, and then the covariates.

    Attributes:
        layout: When the increments were observed.
        increments: Of shape (series, count).
        covariates: The covariates' increments, of shape (k, count).
        drift: Whether the mean grows with time.
    """

    layout: Layout
    increments: Floats
    covariates: Floats
    drift: bool

    @property
    def regressors(self) -> Floats:
        """The columns of the design, of shape (p, count)."""
        return np.vstack([self.layout.lengths, self.covariates]) if self.drift else self.covariates

    def take(self, series: Ints | Bools | slice) -> "Sample":
        """Return some of the series."""
        return replace(self, increments=self.increments[series])


class Refusal(NamedTuple):
    """A series that cannot be fitted."""

    series: int
    status: str
    message: str


class Past(NamedTuple):
    """What a series with lags keeps of its increments.

    Attributes:
        centre: The level about which the lags are taken.
        recent: Its last increments less that, oldest first.
        whole: All its increments, with the design as it was before the lags joined it.
    """

    centre: float = 0.0
    recent: Floats = np.empty(0)
    whole: Sample | None = None


class Increments(NamedTuple):
    """Series that were observed at the same times.

    Attributes:
        series: Their numbers in the panel.
        sample: Their increments less the ordinary least squares fit, in `units`.
        units: A power of two that keeps each series' squares within range.
        spread: The root mean square of the sample's increments.
        offsets: The fit that was removed, in the data's units for each step, of shape (series, p).
        rotation: Takes coefficients of the sample's orthogonal regressors to those of the given ones, or is
            None if there is at most a drift. It is upper triangular, with lags too, so its determinant is
            the product of its diagonal.
        rows: The row at which each increment ends, or None if there is one at every row.
        last: Each series' last observed value, as it was given.
        extremes: Each series' least and greatest value, in two columns.
        past: What an autoregression needs. A series that has one shares its sample with no other.
    """

    series: Ints
    sample: Sample
    units: Floats
    spread: Floats
    offsets: Floats
    rotation: Floats | None
    rows: Ints | None
    last: Floats
    extremes: Floats
    past: Past = Past()

    @property
    def gaps(self) -> int:
        """The number of missing steps between the first value and the last. Off a grid, missing rows."""
        layout = self.sample.layout
        if layout.grid_size is not None:
            return layout.grid_size - layout.count
        return 0 if self.rows is None else int(self.rows[-1] - self.rows[0]) + 1 - len(self.rows)

    def take(self, kept: Bools | slice) -> "Increments":
        """Return some of the series."""
        if not isinstance(kept, slice) and kept.all():
            return self
        return self._replace(
            series=self.series[kept],
            sample=self.sample.take(kept),
            units=self.units[kept],
            spread=self.spread[kept],
            offsets=self.offsets[kept],
            last=self.last[kept],
            extremes=self.extremes[kept],
        )
