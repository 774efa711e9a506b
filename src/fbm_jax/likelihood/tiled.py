"""The solvers' numbers as cheap functions of the shape parameters.

Series of one length share the costly algebra only if they are evaluated at the same H. So all
evaluation happens at the Chebyshev nodes of fixed tiles, each computed when a series first needs
it, and statistics reads the interpolants. Q is interpolated rather than its logarithm: Q is
linear in the periodogram, so its error bound does not depend on the data.
"""

import numpy as np
from scipy.special import logit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.likelihood.axes import Axis, Held, HurstPanels, axis_for_hurst
from fbm_jax.likelihood.pools import TOTALS, Pools, Totals
from fbm_jax.likelihood.surface import Surface
from fbm_jax.likelihood.tiles import TileStore
from fbm_jax.numerics import chebyshev

_GATHERED_AT_ONCE = 2**17  # keeps gathered coefficients in the processor's cache
# With tiles this large, and this many points on each, a product for each tile beats gathering.
_WIDE_TILE = 400
_CROWDED_TILE = 16


class TiledSurface(Surface):
    """Piecewise polynomials in H and ν for each pool.

    Attributes:
        hurst_axis: The panels in H, or the values at which it is held.
        ratio_axis: The same for ν, on the scale of `ratio_position`.
    """

    def __init__(self, pools: Pools, model: CovarianceModel, held_hurst: Floats) -> None:
        super().__init__(pools, model)
        steps = float(pools.scales.longest) / float(pools.scales.finest)
        self.hurst_axis = axis_for_hurst(steps, None if "hurst" in model.varying else held_hurst)
        self.ratio_axis: Axis = self._ratio_panels or Held(np.zeros(pools.rows))
        self._ratio_varies = "ratio" in model.varying
        self._nodes_a_tile = self.hurst_axis.count * self.ratio_axis.count
        tiles = self.hurst_axis.panels * self.ratio_axis.panels  # numbered in C order
        self.tiles = TileStore(pools.rows, tiles, (pools.fields, self._nodes_a_tile))

    def polynomials(self, rows: Ints, hurst: Floats) -> tuple[Totals, Floats, Floats]:
        """Where H alone varies, return the totals' series on each H's panel, and its centre and radius."""
        axis = self.hurst_axis
        assert isinstance(axis, HurstPanels)
        panels = axis.edges[1:-1].searchsorted(logit(hurst))
        store, slots = self.tiles.find(rows, panels, self._coefficients)
        return Totals(*store[slots, :TOTALS].swapaxes(0, 1)), axis.centres[panels], axis.radii[panels]

    def nodes(self, tile: int) -> Point:
        """Return the nodes of a tile, in C order."""
        hurst_panel, ratio_panel = divmod(tile, self.ratio_axis.panels)
        hurst = self.hurst_axis.nodes(hurst_panel).repeat(self.ratio_axis.count)
        if not self._ratio_varies:
            return Point.at(hurst)
        return self.point_at(hurst, np.tile(self.ratio_axis.nodes(ratio_panel), self.hurst_axis.count))

    def _coefficients(self, rows: Ints, tile: int) -> Floats:
        to_coefficients = chebyshev.to_coefficients(self.hurst_axis.count)
        if self._ratio_varies:
            to_coefficients = np.kron(to_coefficients, chebyshev.to_coefficients(self.ratio_axis.count))
        values = self.pools.compute(rows, self.nodes(tile))
        return (values.reshape(-1, self._nodes_a_tile) @ to_coefficients.T).reshape(values.shape)

    def fields(self, rows: Ints, point: Point, wanted: slice) -> Floats:
        """See `Surface.fields`."""
        shape, rows, point = point.hurst.shape, rows.ravel(), point.ravel()
        tiles, basis = self.hurst_axis.locate(rows, point.hurst)
        if self._ratio_varies:
            ratio_panel, ratio_basis = self.ratio_axis.locate(rows, self.ratio_position(point))
            tiles = tiles * self.ratio_axis.panels + ratio_panel
        store, slots = self.tiles.find(rows, tiles, self._coefficients)

        def terms(some: slice | Ints) -> Floats:
            if not self._ratio_varies:
                return basis[some]
            return (basis[some, :, None] * ratio_basis[some, None, :]).reshape(-1, self._nodes_a_tile)

        result = np.empty((wanted.stop - wanted.start, len(rows)))
        size = max(len(result) * self._nodes_a_tile, 1)
        if size >= _WIDE_TILE and len(distinct := np.unique(slots)) * _CROWDED_TILE < len(slots):
            order = slots.argsort(kind="stable")
            groups = np.split(order, slots[order].searchsorted(distinct[1:]))
            for slot, group in zip(distinct, groups, strict=True):
                result[:, group] = store[slot, wanted] @ terms(group).T
        else:
            step = max(1, _GATHERED_AT_ONCE // size)
            for first in range(0, len(rows), step):
                some = slice(first, first + step)
                result[:, some] = np.einsum("pfk,pk->fp", store[slots[some], wanted], terms(some))
        return result.reshape(len(result), *shape)
