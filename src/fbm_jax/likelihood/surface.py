"""The solvers' numbers as functions of the shape parameters. Statistics reads them only from here."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.kernels.time_scales import TimeScales
from fbm_jax.likelihood.axes import HURST_RANGE, MARGIN, ratio_panels
from fbm_jax.likelihood.pools import TOTALS, Pools, Regression, Totals


class Surface:
    """Asks the solvers at every point. Subclasses interpolate. Rows and points come in arrays of one shape.

    Attributes:
        ratio_reach: The largest position of ν that may be searched.
        interior: If it holds only a small region, points that cover that closely.
    """

    interior: Point | None = None

    def __init__(self, pools: Pools, model: CovarianceModel) -> None:
        self.pools, self._model = pools, model
        self._ratio_panels = (
            ratio_panels(self.depth(np.array(HURST_RANGE)).max()) if "ratio" in model.varying else None
        )
        self.ratio_reach = self._ratio_panels.edges[-1] - MARGIN if self._ratio_panels else 0.0

    def floor(self, hurst: Floats) -> Floats:
        """Return ν₀, the ratio at which the noise starts to matter."""
        return self._model.floor(hurst, self.pools.scales)

    def depth(self, hurst: Floats) -> Floats:
        """Return how far log ν₀ lies below that of a plain path. Close times and unequal errors lower it."""
        return np.maximum(np.log(CovarianceModel().floor(hurst, TimeScales(1.0, 1.0)) / self.floor(hurst)), 0)

    def ratio_position(self, point: Point) -> Floats:
        """Return log(1 + ν / ν₀)."""
        return np.log1p(point.ratio / self.floor(point.hurst))

    def point_at(self, hurst: Floats, position: Floats | float) -> Point:
        """Undo `ratio_position`."""
        return Point(hurst, self.floor(hurst) * np.expm1(position))

    def totals(self, rows: Ints, point: Point) -> Totals:
        """Return each pool's totals."""
        return Totals(*self.fields(rows, point, slice(0, TOTALS)))

    def regression(self, rows: Ints, point: Point) -> Regression:
        """Return the regression of each series."""
        return self.pools.regression(self.fields(rows, point, slice(TOTALS, self.pools.fields)))

    def numbers(self, rows: Ints, point: Point) -> tuple[Totals, Regression]:
        """Return both, from one visit to the tiles."""
        fields = self.fields(rows, point, slice(0, self.pools.fields))
        return Totals(*fields[:TOTALS]), self.pools.regression(fields[TOTALS:])

    def fields(self, rows: Ints, point: Point, wanted: slice) -> Floats:
        """Return some of the pools' fields on a new first axis."""
        result = np.empty((wanted.stop - wanted.start, *rows.shape))
        for row in np.unique(rows):
            result[:, rows == row] = self.pools.compute(row[None], point.take(rows == row))[0, wanted]
        return result
