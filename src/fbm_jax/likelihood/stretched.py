"""A table on one axis whose rows use the tile that they already have beyond its ends.

A tile is exact to about twelve digits, and an interval's integral needs the log-likelihood to four. So its
polynomials serve some way outside it, which saves most rows the tiles on either side.
"""

from dataclasses import dataclass

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.table import Table

_ERROR = 5e-5  # in the log-likelihood, at the furthest
_FURTHEST = 2.5  # half-widths from the tile's centre


@dataclass(kw_only=True, eq=False)
class StretchedTable(Table):
    """Reads the series of a `whole` table.

    Attributes:
        whole: That table, which makes any further tiles.
        homes: Each row's own tile.
        reaches: How far that tile may be read from its centre, in its half-widths.
    """

    whole: Table
    homes: Ints
    reaches: Floats

    @classmethod
    def about(cls, table: Table, peak: Point, n: Ints) -> "StretchedTable":
        """Return a table that stretches the tile of each row's peak. The rows have n increments."""
        totals, homes = table.panel_series(np.arange(len(n)), peak)
        # Twice what each term of the series adds to the log-likelihood, at most.
        terms = abs(totals.quadratic / totals.quadratic[:, :1]) * n[:, None] + abs(totals.log_dets(True))
        # At x beyond 1, the first term that is left out has grown by (x + √(x² − 1))^degree.
        degree = terms.shape[1]
        growth = np.maximum(_ERROR / (terms[:, -2:].mean(axis=1) + 1e-300), 1) ** (1 / degree)
        return cls(
            kernel=table.kernel,
            axes=table.axes,
            scales=table.scales,
            members=table.members,
            columns=table.columns,
            whole=table,
            homes=homes,
            reaches=np.minimum((growth + 1 / growth) / 2, _FURTHEST),
        )

    def read(self, rows: Ints, tiles: Ints, places: list[Floats], count: int) -> Floats:
        """Return what `Table.read` does, from each row's own tile where that reaches."""
        (axis,), (place,) = self.axes, places
        homes = self.homes[rows]
        at_home = axis.place(homes, axis.position(tiles, place))
        near = abs(at_home) <= self.reaches[rows]
        return self.whole.read(rows, np.where(near, homes, tiles), [np.where(near, at_home, place)], count)
