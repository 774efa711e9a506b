"""A surface's tiles in a form that traced code can read."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray, Floats
from fbm_jax.functional.lookup import locate, polynomial
from fbm_jax.likelihood.axes import Axis, Panels
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.table import HurstAxis, without_poles
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.numerics import chebyshev

# Tables are padded to these sizes, so that new data compile nothing.
_HURST_PANELS = 36
_FEWEST_TILES = 64
_WIDE_POOL = 16  # seats; from here on a tile is too large to pad to so many


class Tiles(NamedTuple):
    """A table, as `likelihood/table.py` describes it, with a further axis for ν.

    Each series' regression is its p coefficients, and then the Cholesky factor of (X'T⁻¹X)⁻¹ with
    logarithms on the diagonal. For a drift alone that is m and log √v. An axis that is held has no edges.

    Attributes:
        hurst_axis: The panels in H.
        ratio_edges: Those in log(1 + ν / ν₀).
        slots: The number of the tile at each pair of panels. The last tile is NaN, for those never made.
        polynomials: Of shape (tile, field, power of H's position, power of ν's).
    """

    hurst_axis: HurstAxis
    ratio_edges: Floats
    slots: EitherArray
    polynomials: EitherArray

    def fields_at(self, hurst: jax.Array, ratio_position: jax.Array) -> jax.Array:
        """Return the fields at one point."""
        i, across = _panel(self.hurst_axis.edges, self.hurst_axis.coordinate(hurst))
        j, up = _panel(self.ratio_edges, ratio_position)
        tile = jnp.asarray(self.polynomials)[jnp.asarray(self.slots)[i, j]]
        return _value(_value(tile, up), across)


def _panel(edges: Floats, x: jax.Array) -> tuple[jax.Array | int, jax.Array | None]:
    if not len(edges):
        return 0, None
    inside, position = locate(edges, x)
    return inside.argmax(), position


def _value(coefficients: jax.Array, position: jax.Array | None) -> jax.Array:
    return coefficients[..., 0] if position is None else polynomial(coefficients, position)


def tiles_of(problem: Problem) -> Tiles:
    """Return the tiles of a problem with one pool."""
    surface = problem.surface
    assert isinstance(surface, TiledSurface)
    hurst_edges = _edges(surface.hurst_axis)
    if len(hurst_edges):
        hurst_edges = np.append(
            hurst_edges, hurst_edges[-1] + np.arange(1, _HURST_PANELS + 2 - len(hurst_edges))
        )
    # Along one axis all tiles are made. Along two there are too many, and quadrature made those that matter.
    every_tile = problem.model.varying == ("hurst",)
    made = np.arange(surface.hurst_axis.panels) if every_tile else surface.tiles.made(0)
    slots = np.full((_HURST_PANELS, surface.ratio_axis.panels), -1)
    slots.flat[made] = np.arange(len(made))
    polynomials = np.stack([_polynomials(problem, surface, tile) for tile in made.tolist()])
    room = max(_FEWEST_TILES if problem.seats < _WIDE_POOL else 1, 1 << len(made).bit_length())
    polynomials = np.pad(polynomials, [(0, room - len(made)), (0, 0), (0, 0), (0, 0)], constant_values=np.nan)
    return Tiles(HurstAxis(hurst_edges, 0.0, 0.0), _edges(surface.ratio_axis), slots, polynomials)


def _edges(axis: Axis) -> Floats:
    return axis.edges if isinstance(axis, Panels) else np.empty(0)


def _polynomials(problem: Problem, surface: TiledSurface, tile: int) -> Floats:
    nodes = surface.nodes(tile)
    count, identity = len(nodes.hurst), np.eye(surface.pools.columns)
    rows = np.zeros(count, dtype=int)
    totals, (coefficients, covariance) = surface.totals(rows, nodes), problem.regression(rows, nodes)
    factor = np.linalg.cholesky(np.where(problem.present[0, :, None, None], covariance, identity))
    np.log(factor, out=factor, where=identity == 1)
    regression = np.concatenate([coefficients, factor.reshape(count, problem.seats, -1)], axis=2)
    log_dets = totals.log_det + totals.design_log_det
    shared = without_poles(nodes.hurst, totals.quadratic, log_dets, problem.contrasts[0])
    across, up = surface.hurst_axis.count, surface.ratio_axis.count
    values = np.vstack([*shared, regression.reshape(count, -1).T]).reshape(-1, across, up)
    series = chebyshev.to_coefficients(across) @ values @ chebyshev.to_coefficients(up).T
    return chebyshev.to_powers(across) @ series @ chebyshev.to_powers(up).T
