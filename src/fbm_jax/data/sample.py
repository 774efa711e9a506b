"""What a solver is given: increments, the spans of time that they cover, and covariates."""

from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy


@dataclass(frozen=True)
class Layout:
    """The span of each observed increment, in steps from the start of the first.

    Attributes:
        count: The number of increments.
        edges: Their starts and ends, of shape (2, count). None means consecutive unit steps.
        errors: The noise's relative standard deviation at those, in the same shape. None means 1 at all.
    """

    count: int
    edges: Floats | None = None
    errors: Floats | None = None

    @classmethod
    def from_spans(cls, starts: Floats, ends: Floats, errors: Floats | None = None) -> "Layout":
        """Return the layout of ordered spans that do not overlap."""
        count, edges = len(starts), np.array([starts, ends], dtype=float) - starts[0]
        regular = edges[1, -1] == count and (edges == cls(count).spans).all()
        return cls(count, None if regular else edges, errors)

    @property
    def stationary(self) -> bool:
        """Whether the increments are consecutive unit steps with equal errors, which makes T Toeplitz."""
        return self.edges is None and self.errors is None

    @property
    def spans(self) -> Floats:
        """The starts and the ends."""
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


@dataclass(frozen=True)
class Sample:
    """Series that share a layout and covariates.

    The design has these columns, in order: an indicator for each of the last `unknown` increments,
    the lengths if there is a drift, and the covariates.

    Attributes:
        layout: When the increments were observed.
        increments: Of shape (series, count).
        covariates: The covariates' increments, of shape (k, count).
        drift: Whether the mean grows with time.
        unknown: How many trailing increments are yet to be observed. They hold zeros.
    """

    layout: Layout
    increments: Floats
    covariates: Floats
    drift: bool
    unknown: int = 0

    @property
    def regressors(self) -> Floats:
        """The columns of the design that have coefficients to report, of shape (p, count)."""
        return np.vstack([self.layout.lengths, self.covariates]) if self.drift else self.covariates

    def take(self, series: Ints | Bools | slice) -> "Sample":
        """Return some of the series."""
        return replace(self, increments=self.increments[series])
