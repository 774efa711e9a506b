"""The table: the solvers' numbers as polynomials in up to two shape parameters.

Series of one length share the costly algebra only if they are evaluated at the same points. So the
solvers are asked at the Chebyshev nodes of fixed tiles, and all statistics reads the interpolants.
The same table is read by NumPy and, under `jit`, by JAX.

A tile has a Chebyshev series for each of these fields:

    Q,    log det T,    log det X'T⁻¹X,    and then each member's regression

A regression on p columns has its p coefficients, the logs of its factor's diagonal, and the entries above
the diagonal, each over its column's. A lone coefficient needs no factor, since log det X'T⁻¹X gives it.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from fbm_jax.arrays import Bools, EitherArray, Floats, Ints, namespace, pieces
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Coordinate, Point, TimeScales
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.numerics import chebyshev

MOST_AXES = 2
TOTALS = 3  # the fields before the regression
_GATHERED_AT_ONCE = 2**17  # keeps gathered coefficients in the processor's cache
_MANY_POINTS = 200  # on two axes, from which sorting them by tile beats gathering a tile for each
_LARGEST_BLOCK = 64


@dataclass(frozen=True)
class Axis:
    """Panels between `edges` on one coordinate, each with so many Chebyshev `nodes`."""

    coordinate: Coordinate = field(metadata={"static": True})
    edges: EitherArray
    nodes: int = field(metadata={"static": True})

    @property
    def panels(self) -> int:
        """How many panels there are."""
        return len(self.edges) - 1

    def position(self, panels: Ints, within: Floats) -> Floats:
        """Return the coordinate of places in [−1, 1] within some panels."""
        centres, radii = self._centres_and_radii
        return centres[panels] + radii[panels] * within

    def place(self, panels: Ints, position: Floats) -> Floats:
        """Undo `position`, given the panels."""
        centres, radii = self._centres_and_radii
        return (position - centres[panels]) / radii[panels]

    def locate(self, position: Floats) -> tuple[Ints, Floats]:
        """Return the panel that holds each position, and its `place` there."""
        panels = self.edges[1:-1].searchsorted(position)
        return panels, self.place(panels, position)

    @lazy
    def _centres_and_radii(self) -> tuple[Floats, Floats]:
        lower, upper = self.edges[:-1], self.edges[1:]
        return (lower + upper) / 2, (upper - lower) / 2


@dataclass(kw_only=True, eq=False)
class Table:
    """The numbers of some pools, which are called rows. Tiles and their nodes are numbered in C order.

    Attributes:
        kernel: What the numbers are of.
        axes: One for each parameter that is tabulated. The others are held.
        scales: What the coordinates depend on.
        members: The most series in a pool.
        columns: The number of each one's coefficients. With 0, only the totals are kept.
        logarithmic: Whether the first field is log Q, which suits one wide panel. Q itself is linear in the
            periodogram, so its error on narrow panels does not depend on the data.
        pole_order: If the kernel's pole is taken out, its power in det T. It broadcasts with the points.
        series: The Chebyshev series, of shape (..., tile, field, node) if every row has every tile.
        slots: Otherwise the series have the shape (slot, field, node), and this gives the slot of each
            (row, tile), or −1.
    """

    kernel: Kernel = field(metadata={"static": True})
    axes: tuple[Axis, ...]
    scales: TimeScales
    members: int = field(default=1, metadata={"static": True})
    columns: int = field(default=0, metadata={"static": True})
    logarithmic: bool = field(default=False, metadata={"static": True})
    pole_order: EitherArray = None
    series: EitherArray = None
    slots: EitherArray = None

    @property
    def tiles(self) -> int:
        """How many tiles cover the axes."""
        return math.prod(axis.panels for axis in self.axes)

    @property
    def nodes_in_tile(self) -> int:
        """How many nodes each tile has."""
        return math.prod(self._nodes)

    def nodes(self, tiles: Sequence[int], held: Point) -> Point:
        """Return the nodes of some tiles in one flat list. `held` has a scalar for each other parameter."""
        point = held.map(lambda value: np.full(len(tiles), value))
        panels = np.unravel_index(tiles, [axis.panels for axis in self.axes]) if self.axes else ()
        for depth, (axis, own) in enumerate(zip(self.axes, panels, strict=True), start=1):
            positions = axis.position(own.reshape(-1, *[1] * depth), chebyshev.nodes(axis.nodes))
            point = axis.coordinate.moved(point.take((..., None)), positions, self.scales)
        return point.ravel()

    def filled(self, held: Point, compute: Callable[[Point], Gls]) -> "Table":
        """Return the table with every tile. `compute` gives each row's numbers at each of some points."""
        nodes = self.nodes(range(self.tiles), held)
        return replace(self, series=self.series_through(compute(nodes), nodes))

    def series_through(self, gls: Gls, nodes: Point) -> Floats:
        """Return series (row, tile, field, node) through numbers whose leading axes are (row, `nodes`)."""
        quadratic, log_det = gls.quadratic, gls.log_det
        if self.pole_order is not None:
            pole = self.kernel.pole(nodes, self.scales)
            quadratic, log_det = quadratic * pole, log_det - self.pole_order * np.log(pole)
        values = np.empty((len(quadratic), TOTALS + self._regression_fields, nodes.size))
        values[:, 0] = np.log(quadratic) if self.logarithmic else quadratic
        values[:, 1] = log_det
        values[:, 2] = gls.design_log_det
        if self.columns:
            values[:, TOTALS:] = self._packed(gls).reshape(*quadratic.shape, -1).mT
        to_series = _to_series(*(axis.nodes for axis in self.axes))
        series = values.reshape(-1, len(to_series)) @ to_series
        return series.reshape(*values.shape[:2], -1, len(to_series)).swapaxes(1, 2)

    def gls(self, rows: Ints | None, point: Point, regression: bool = False) -> Gls:
        """Return the totals of each row at its point, and the `regression` if it is asked for.

        JAX takes no rows. Its points broadcast with the leading axes of the series.
        """
        positions = [axis.coordinate.position(point, self.scales) for axis in self.axes]
        return self.numbers(self.fields(rows, positions, regression), point)

    def on_grid(self, points: Point) -> Gls:
        """Return the totals of every row at each of some points, from a table of one tile."""
        positions = [axis.coordinate.position(points, self.scales) for axis in self.axes]
        terms = _terms(self.locate(positions, points.size)[1], self._nodes, points.size)
        return self.numbers((self.series[:, 0, :TOTALS] @ terms.T).mT, points)

    def panel_series(self, rows: Ints, point: Point) -> tuple[Gls, Ints]:
        """Return the totals' series on the panel of each row's point, and that panel. There is one axis."""
        (axis,) = self.axes
        panels = axis.edges[1:-1].searchsorted(axis.coordinate.position(point, self.scales))
        series, slots = self._find(rows, panels)
        totals = series[slots, :TOTALS]
        return Gls(totals[:, 0], totals[:, 1], totals[:, 2]), panels

    def numbers(self, fields: EitherArray, point: Point) -> Gls:
        """Return the numbers that values of the fields, on a last axis, stand for."""
        xp = namespace(fields)
        quadratic = xp.exp(fields[..., 0]) if self.logarithmic else fields[..., 0]
        log_det, design_log_det = fields[..., 1], fields[..., 2]
        if self.pole_order is not None:
            pole = self.kernel.pole(point, self.scales)
            quadratic, log_det = quadratic / pole, log_det + self.pole_order * xp.log(pole)
        has_regression = fields.shape[-1] > TOTALS or not self.columns
        return Gls(quadratic, log_det, design_log_det, *(self._unpacked(fields) if has_regression else ()))

    @lazy
    def _regression_fields(self) -> int:
        p = self.columns
        return 1 if self.members * p == 1 else self.members * p * (p + 3) // 2

    def _packed(self, gls: Gls) -> Floats:
        """Return the fields of each member's regression on a last axis."""
        if self._regression_fields == 1:
            return gls.coefficients
        diagonal = gls.factor.diagonal(0, -2, -1)
        above, across = np.triu_indices(self.columns, 1)
        relative = gls.factor[..., above, across] / diagonal[..., across]
        return np.concatenate([gls.coefficients, np.log(abs(diagonal)), relative], axis=-1)

    def _unpacked(self, fields: EitherArray) -> tuple[EitherArray, EitherArray]:
        """Undo `_packed`, given all the fields. Return the coefficients and the factor."""
        xp = namespace(fields)
        p = self.columns
        batch = fields.shape[:-1]
        if self._regression_fields == 1:
            factor = xp.exp(fields[..., 2, None, None, None] / -2)
            return fields[..., None, TOTALS:], factor
        own = fields[..., TOTALS:].reshape(*batch, self.members, p * (p + 3) // 2)
        places, above = factor_places(p, first=2 * p)
        factor = (own[..., places] * above + np.eye(p)) * xp.exp(own[..., None, p : 2 * p])
        return own[..., :p], factor

    def fields(self, rows: Ints | None, positions: list[EitherArray], regression: bool) -> EitherArray:
        """Return the values of the fields on a new last axis, given the positions along each axis."""
        count = TOTALS + (self._regression_fields if regression else 0)
        if rows is None:
            from fbm_jax.likelihood.traced import traced_fields

            return traced_fields(self, positions)[..., :count]
        return self.read(rows.ravel(), *self.locate(positions, rows.size), count).T.reshape(
            *rows.shape, count
        )

    def read(self, rows: Ints, tiles: Ints, places: list[Floats], count: int) -> Floats:
        """Return the values (field, point) of so many first fields, at a place in a tile of each row."""
        series, slots = self._find(rows, tiles)
        return _interpolate(series[:, :count], slots, places, self._nodes)

    def locate(self, positions: list[Floats], size: int) -> tuple[Ints, list[Floats]]:
        """Return the tile of each of so many points, and along each axis its place there in [−1, 1]."""
        tiles: Ints = np.zeros(size, dtype=int)
        places: list[Floats] = []
        for axis, position in zip(self.axes, positions, strict=True):
            panels, within = axis.locate(position.ravel())
            tiles = tiles * axis.panels + panels if places else panels
            places.append(within)
        return tiles, places

    @property
    def _nodes(self) -> list[int]:
        return [axis.nodes for axis in self.axes]

    def _find(self, rows: Ints, tiles: Ints) -> tuple[Floats, Ints]:
        """Return series of shape (slot, field, node), and the slot of each pair of a row and a tile."""
        return self.series.reshape(-1, *self.series.shape[-2:]), rows * self.tiles + tiles


@dataclass(kw_only=True, eq=False)
class LazyTable(Table):
    """A table whose tiles are computed when a row first needs them. Threads may share it.

    A tile is written before its slot is made known, and never changes. So only adding takes the lock.

    Attributes:
        rows: How many there are.
        held: Each row's values of the parameters that have no axis.
        compute: Gives the numbers of each of some rows at each of some points.
        known_nodes: The nodes of each tile so far, if nothing is held. Tables with equal axes may share it.
    """

    rows: int
    held: Point
    compute: Callable[[Ints, Point], Gls]
    known_nodes: dict[int, Point] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.series = np.empty((self.rows, TOTALS + self._regression_fields, self.nodes_in_tile))
        self.slots = np.full((self.rows, self.tiles), -1, dtype=np.int32)
        self._used = 0
        self._lock = threading.Lock()

    def _find(self, rows: Ints, tiles: Ints) -> tuple[Floats, Ints]:
        slots = self.slots[rows, tiles]
        if len(absent := (slots < 0).nonzero()[0]):
            with self._lock:
                self._add(rows[absent], tiles[absent])
            slots = self.slots[rows, tiles]
        return self.series, slots

    def _add(self, rows: Ints, tiles: Ints) -> None:
        wanted = np.zeros(self.slots.shape[::-1], dtype=bool)
        wanted[tiles, rows] = self.slots[rows, tiles] < 0  # another thread may have been first
        if (needed := self._used + np.count_nonzero(wanted)) > len(self.series):
            grown = np.empty((needed + needed // 2, *self.series.shape[1:]))
            grown[: self._used] = self.series[: self._used]
            self.series = grown
        for tile in np.flatnonzero(wanted.any(axis=1)).tolist():
            for alike in self._held_alike(wanted[tile].nonzero()[0]):
                nodes = self._tile_nodes(tile, alike[0])
                start, stop = self._used, self._used + len(alike)
                self.series[start:stop] = self.series_through(self.compute(alike, nodes), nodes)[:, 0]
                self._used = stop
                self.slots[alike, tile] = np.arange(start, stop)

    def _tile_nodes(self, tile: int, row: int) -> Point:
        """Return the nodes of a tile, at a row's values of the held parameters."""
        if self.held:
            return self.nodes([tile], self.held.take(row))
        if tile not in self.known_nodes:
            self.known_nodes[tile] = self.nodes([tile], self.held)
        return self.known_nodes[tile]

    def _held_alike(self, rows: Ints) -> list[Ints]:
        """Divide rows into groups whose held parameters are equal."""
        if not self.held or len(rows) == 1:
            return [rows]
        distinct, groups = self.held.take(rows).distinct()
        return [rows[groups == group] for group in range(distinct.size)]

    def __getstate__(self) -> dict[str, object]:
        with self._lock:
            used = self.series[: self._used]
            return vars(self) | {"_lock": None, "known_nodes": {}, "slots": self.slots.copy(), "series": used}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())
        self.slots, self.series = self.slots.copy(), self.series.copy()  # unpickled arrays may be read-only


def _interpolate(series: Floats, slots: Ints, places: list[Floats], nodes: list[int]) -> Floats:
    """Return values (field, point), given each point's slot among the series and its place on each axis."""
    if len(series) == 1:
        return series[0] @ _terms(places, nodes, len(slots)).T
    if len(places) == MOST_AXES and len(slots) >= _MANY_POINTS:
        return _interpolate_in_blocks(series, slots, places, nodes)
    result = np.empty((series.shape[1], len(slots)))
    for some in pieces(len(slots), _GATHERED_AT_ONCE / series[0].size):
        terms = _terms([place[some] for place in places], nodes, some.stop - some.start)
        result[:, some] = np.einsum("pfk,pk->fp", series[slots[some]], terms)
    return result


def _interpolate_in_blocks(series: Floats, slots: Ints, places: list[Floats], nodes: list[int]) -> Floats:
    """Return values (field, point) on two axes. A tile's points go in equal blocks, one product each."""
    order = slots.argsort(kind="stable")
    ordered = slots[order]
    starts = np.flatnonzero(np.diff(ordered, prepend=-1))
    counts = np.diff(starts, append=len(slots))
    typical = int(np.median(counts))
    size = typical if typical <= _LARGEST_BLOCK // 2 else min(typical // 2, _LARGEST_BLOCK)
    blocks = -(-counts // size)
    seats = np.empty(len(slots), dtype=int)
    seats[order] = np.arange(len(slots)) + ((blocks.cumsum() - blocks) * size - starts).repeat(counts)
    tiles = ordered[starts].repeat(blocks)
    padded = np.zeros((2, len(tiles) * size))
    padded[:, seats] = places

    fields = series.shape[1]
    values = np.empty((fields, len(tiles), size))
    for some in pieces(len(tiles), _GATHERED_AT_ONCE / (fields * nodes[0] * max(size, nodes[1]))):
        across, up = map(chebyshev.basis, padded.reshape(2, -1, size)[:, some], nodes)
        along = series[tiles[some]].reshape(len(up), -1, nodes[1]) @ up.mT
        values[:, some] = np.einsum("bfap,bpa->fbp", along.reshape(len(up), fields, -1, size), across)
    return values.reshape(fields, -1)[:, seats]


def _terms(places: list[Floats], nodes: list[int], count: int) -> Floats:
    """Return all products of Chebyshev's polynomials along the axes, in a row for each of so many points."""
    if not places:
        return np.ones((count, 1))
    across, *others = map(chebyshev.basis, places, nodes)
    return (across[:, :, None] * others[0][:, None]).reshape(count, -1) if others else across


@cache
def _to_series(*nodes: int) -> Floats:
    """Return the matrix that takes a row of values at a tile's nodes to their series."""
    matrix: Floats = np.ones((1, 1))
    for count in nodes:
        matrix = np.kron(matrix, chebyshev.to_coefficients(count).T)
    return matrix


@cache
def factor_places(columns: int, first: int) -> tuple[Ints, Bools]:
    """Return which field holds each entry above a factor's diagonal, from a `first` on, and those entries."""
    above = np.tri(columns, k=-1, dtype=bool).T
    places = np.zeros((columns, columns), dtype=np.int32)  # the same in both of JAX's modes
    places[above] = first + np.arange(above.sum())
    return places, above
