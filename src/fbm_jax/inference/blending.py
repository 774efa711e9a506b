"""Interpolating a costly function of the shape parameters, for many series that share their times.

Forecasts and one-step errors cost much for each value of the shape parameters, and little for each series.
So a crowd of series shares the nodes of a table's tile, and each interpolates between those, to about 1e-10.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.table import MOST_AXES, Axis, Table
from fbm_jax.numerics import chebyshev

Compute: TypeAlias = Callable[[Point, Ints], Sequence[Floats]]
"""Takes a list of points and some series. Returns arrays that begin with the axes (point, series or 1)."""

_VALUES_AT_ONCE = 2**22


class Blend(NamedTuple):
    """Some series, and for each of their points the `weights` of some `nodes`: (series, points, nodes)."""

    nodes: Point
    series: Ints
    weights: Floats


def blends(kernel: Kernel, scales: TimeScales, points: Point) -> Iterator[Blend]:
    """Yield blends whose sum gives the value at each of the points, which have the shape (series, points)."""
    count, each = points.shape
    varying = [one for one in kernel.parameters if np.ptp(points[one.name])]
    first = points.take((0, 0))
    if not varying:
        yield Blend(first.take(None), np.arange(count), np.ones((count, each, 1)))
        return
    alone = np.ones(points.shape, dtype=bool)
    table = Table(
        kernel=kernel, axes=tuple(Axis(one, one.edges(scales), one.nodes) for one in varying), scales=scales
    )
    has_tiles = len(varying) <= MOST_AXES and not isinstance(kernel.process, Arma)
    if has_tiles and points.size > table.nodes_in_tile:
        tiles, places = table.locate([one.position(points, scales) for one in varying], points.size)
        inside = np.logical_and.reduce([abs(place) <= 1 for place in places])  # a held H may lie anywhere
        tiles = np.where(inside, tiles, -1).reshape(points.shape)
        held = Point(
            {name: value for name, value in first.items() if name not in (one.name for one in varying)}
        )
        for tile in np.flatnonzero(np.bincount(tiles[tiles >= 0]) > table.nodes_in_tile).tolist():
            own = tiles == tile
            alone &= ~own
            series = np.flatnonzero(own.any(axis=1))
            weights = own[series, :, None] * 1.0
            for axis, place in zip(table.axes, places, strict=True):
                along = chebyshev.lagrange(place.reshape(points.shape)[series].clip(-1, 1), axis.nodes)
                weights = (weights[..., None] * along[:, :, None]).reshape(len(series), each, -1)
            yield Blend(table.nodes([tile], held), series, weights)
    for series in np.flatnonzero(alone.any(axis=1))[:, None]:
        own = alone[series[0]]
        yield Blend(points.take((series[0], own)), series, np.eye(each)[None, :, own])


def blended(kernel: Kernel, scales: TimeScales, points: Point, compute: Compute, size: int) -> list[Floats]:
    """Return what `compute` gives each series at its own points, with the leading axes (series, points).

    `size` is about how many values it holds for one point.
    """
    wholes: list[Floats] = []
    for nodes, series, weights in blends(kernel, scales, points):
        for some in pieces(nodes.size, _VALUES_AT_ONCE / size):
            parts = compute(nodes.take(some), series)
            wholes = wholes or [np.zeros(points.shape + part.shape[2:]) for part in parts]
            for whole, part in zip(wholes, parts, strict=True):
                by_series = part.reshape(*part.shape[:2], -1).swapaxes(0, 1)
                whole[series] += (weights[..., some] @ by_series).reshape(len(series), *whole.shape[1:])
    return wholes
