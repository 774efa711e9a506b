"""What reading a series gives: its increments, or the reason why it has none."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.data.sample import Sample


class Refusal(NamedTuple):
    """A series that cannot be fitted."""

    series: int
    status: str
    message: str


class Past(NamedTuple):
    """The level about which a series' lags are taken, and its last increments about that, oldest first."""

    centre: float = 0.0
    recent: Floats = np.empty(0)


class Increments(NamedTuple):
    """Series that were observed at the same times.

    Attributes:
        series: Their numbers in the panel.
        sample: Their increments less the ordinary least squares fit, in `units`.
        units: A power of two that keeps each series' squares within range.
        spread: The root mean square of the sample's increments.
        offsets: The fit that was removed, in the data's units for each step, of shape (series, p).
        rotation: Takes coefficients of the sample's orthogonal regressors to those of the given ones.
        rows: The row at which each increment ends, or None if there is one at every row.
        last: Each series' last observed value, as it was given.
        extremes: Its least and its greatest value, in two columns.
        past: What its autoregression needs. A series that has one shares its sample with no other.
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
