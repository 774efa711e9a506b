"""The solvers' numbers as cheap functions of H and the noise.

Series of one length share the costly algebra only if they are evaluated at the same H. So all
evaluation happens at the Chebyshev nodes of fixed tiles, each computed when a series first needs
it, and statistics reads the interpolants. Q is interpolated rather than its logarithm: Q is
linear in the periodogram, so its error bound does not depend on the data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from fbm_jax.likelihood import chebyshev
from fbm_jax.likelihood.axes import Axis, HurstPanels, noise_floor
from fbm_jax.likelihood.sample import Sample
from fbm_jax.likelihood.solver import Solver

_TOTALS = 3
_GATHERED_AT_ONCE = 2**17  # keeps gathered coefficients in the processor's cache
_REMEMBERED = 8
_WIDE_TILE = 400  # from this size, a product for each tile beats gathering for each point


class Part(NamedTuple):
    """Series that one solver handles, and their places among the pools.

    A pool is a set of series that share H, σ and the noise. An unpooled series is a pool of one.

    Attributes:
        sample: The series.
        solver: Their solver.
        pools: The pool of each series.
        seats: Its position in that pool.
        factors: What converts its increments to the pool's units.
        rotation: Takes the solver's coefficients to those of the given regressors, if they differ.
    """

    sample: Sample
    solver: Solver
    pools: np.ndarray
    seats: np.ndarray
    factors: np.ndarray
    rotation: np.ndarray | None


class Totals(NamedTuple):
    """Q, log det T and log det X'T⁻¹X, summed over a pool."""

    quadratic: np.ndarray
    log_det: np.ndarray
    design_log_det: np.ndarray


class Regression(NamedTuple):
    """Each series' coefficients on trailing axes (seat, column), and their (X'T⁻¹X)⁻¹."""

    coefficients: np.ndarray
    covariance: np.ndarray


class Surface:
    """Piecewise polynomials in H and the noise ratio for a set of pools, which are its rows."""

    def __init__(
        self, parts: Sequence[Part], hurst_axis: Axis, noise_axis: Axis, finest: float, seats: int
    ) -> None:
        self.parts, self.hurst_axis, self.noise_axis, self.finest = parts, hurst_axis, noise_axis, finest
        self.rows = 1 + max(int(part.pools.max()) for part in parts)
        self.seats = seats
        self.columns = parts[0].sample.drift + len(parts[0].sample.covariates)
        self._fields_a_seat = self.columns + self.columns**2
        self._slots = np.full((self.rows, hurst_axis.panels * noise_axis.panels), -1, dtype=np.int32)
        shape = (self.rows, _TOTALS + self.seats * self._fields_a_seat, hurst_axis.count * noise_axis.count)
        self._store, self._used = np.empty(shape), 0
        self._last: tuple[object, np.ndarray] | None = None
        self._scans: dict[bytes, Totals] = {}

    def totals(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> Totals:
        """Return the totals. The arguments have one shape, and so has each field."""
        return Totals(*self._interpolate(rows, hurst, ratio, slice(_TOTALS)))

    def regression(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> Regression:
        """Return the regression of each series. An empty seat has zeros."""
        fields = self._interpolate(rows, hurst, ratio, slice(_TOTALS, None)).transpose(
            *range(1, hurst.ndim + 1), 0
        )
        fields, p = fields.reshape(*hurst.shape, self.seats, self._fields_a_seat), self.columns
        return Regression(fields[..., :p], fields[..., p:].reshape(*fields.shape[:-1], p, p))

    def scan(self, hurst: np.ndarray, ratio: np.ndarray) -> Totals:
        """Return the totals of every row on a shared grid, from the solvers' `survey`."""
        key = hurst.tobytes() + ratio.tobytes()
        if key not in self._scans:
            fields = self._compute(np.arange(self.rows), hurst, ratio, rough=True)
            self._scans[key] = Totals(*fields[:, :_TOTALS].swapaxes(0, 1))
        return self._scans[key]

    def polynomials(self, rows: np.ndarray, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With no noise, return the totals' series on the panel of each H, and its centre and radius."""
        axis = self.hurst_axis
        assert isinstance(axis, HurstPanels)
        panels = axis.edges[1:-1].searchsorted(logit(hurst))
        slots = self._find(rows, panels)
        return self._store[slots, :_TOTALS], axis.centres[panels], axis.radii[panels]

    def made_tiles(self, row: int) -> np.ndarray:
        """Return the tiles that have been computed for a row, numbered in C order over both axes' panels."""
        return np.flatnonzero(self._slots[row] >= 0)

    def nodes(self, tile: int) -> tuple[np.ndarray, np.ndarray]:
        """Return H and the noise ratio at each node of a tile."""
        across, up = self.hurst_axis, self.noise_axis
        hurst = across.nodes(tile // up.panels).repeat(up.count)
        if up.count == 1:
            return hurst, np.zeros(len(hurst))
        position = np.tile(up.nodes(tile % up.panels), across.count)
        return hurst, noise_floor(hurst, self.finest) * np.expm1(position)

    def _interpolate(
        self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray, fields: slice
    ) -> np.ndarray:
        if rows.size > _REMEMBERED or self._store.shape[1] > _REMEMBERED:
            return self._evaluate(rows, hurst, ratio, fields)
        # An estimate is looked up several times running, which is much of the cost of one short series.
        point = (hurst.shape, rows.tobytes(), hurst.tobytes(), ratio.tobytes())
        last = self._last
        if last is None or last[0] != point:
            last = self._last = point, self._evaluate(rows, hurst, ratio, slice(None))
        return last[1][fields]

    def _evaluate(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray, fields: slice) -> np.ndarray:
        shape, rows, hurst = hurst.shape, rows.ravel(), hurst.ravel()
        width = len(range(self._store.shape[1])[fields])
        result = np.empty((width, len(rows)))
        tiles, basis = self.hurst_axis.locate(rows, hurst)
        noise_basis = None
        if self.noise_axis.count > 1:
            position = np.log1p(ratio.ravel() / noise_floor(hurst, self.finest))
            noise_tiles, noise_basis = self.noise_axis.locate(rows, position)
            tiles = tiles * self.noise_axis.panels + noise_tiles
        slots = self._find(rows, tiles)

        def terms(points: slice | np.ndarray) -> np.ndarray:
            if noise_basis is None:
                return basis[points]
            return (basis[points, :, None] * noise_basis[points, None, :]).reshape(-1, self._store.shape[2])

        size = max(width * self._store.shape[2], 1)
        if size >= _WIDE_TILE and len(distinct := np.unique(slots)) * 16 < len(slots):
            order = slots.argsort(kind="stable")
            for slot, points in zip(
                distinct, np.split(order, slots[order].searchsorted(distinct[1:])), strict=True
            ):
                result[:, points] = self._store[slot, fields] @ terms(points).T
        else:
            step = max(1, _GATHERED_AT_ONCE // size)
            for first in range(0, len(rows), step):
                some = slice(first, first + step)
                result[:, some] = np.einsum("pfk,pk->fp", self._store[slots[some], fields], terms(some))
        return result.reshape(width, *shape)

    def _find(self, rows: np.ndarray, tiles: np.ndarray) -> np.ndarray:
        """Return where the tiles are stored, computing any that are not."""
        slots = self._slots[rows, tiles]
        if not (absent := slots < 0).any():
            return slots
        self._fill(rows[absent], tiles[absent])
        return self._slots[rows, tiles]

    def _fill(self, rows: np.ndarray, tiles: np.ndarray) -> None:
        across, up = self.hurst_axis, self.noise_axis
        to_coefficients = chebyshev.to_coefficients(across.count)
        if up.count > 1:
            to_coefficients = np.kron(to_coefficients, chebyshev.to_coefficients(up.count))
        wanted = np.zeros(self._slots.shape[::-1], dtype=bool)
        wanted[tiles, rows] = True
        if (needed := self._used + int(wanted.sum())) > len(self._store):
            grown = np.empty((needed + needed // 2, *self._store.shape[1:]))
            grown[: self._used] = self._store[: self._used]
            self._store = grown
        for tile in np.flatnonzero(wanted.any(axis=1)).tolist():
            members = np.flatnonzero(wanted[tile])
            hurst, ratio = self.nodes(tile)
            values = self._compute(members, hurst, ratio)
            slots = slice(self._used, self._used + len(members))
            self._store[slots] = (values.reshape(-1, len(hurst)) @ to_coefficients.T).reshape(values.shape)
            self._slots[members, tile], self._used = np.arange(slots.start, slots.stop), slots.stop

    def _compute(
        self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray, rough: bool = False
    ) -> np.ndarray:
        """Return every field of the rows on a grid, of shape (rows, field, grid)."""
        p, place = self.columns, np.full(self.rows, -1)
        place[rows] = np.arange(len(rows))
        fields = np.zeros((len(rows), self.seats, _TOTALS + self._fields_a_seat, len(hurst)))
        for part in self.parts:
            chosen = np.flatnonzero(place[part.pools] >= 0)
            if not len(chosen):
                continue
            regress, factors = part.solver.survey if rough else part.solver.gls, part.factors[chosen, None]
            gls = regress(hurst, ratio, chosen)
            if part.rotation is not None:
                gls = gls.rotated(part.rotation)
            own = np.empty((len(chosen), *fields.shape[2:]))
            own[:, 0], own[:, 1], own[:, 2] = gls.quadratic.T * factors**2, gls.log_det, gls.design_log_det
            if p:
                own[:, _TOTALS : _TOTALS + p] = gls.coefficients.transpose(1, 2, 0) * factors[..., None]
                own[:, _TOTALS + p :] = gls.covariance.reshape(len(hurst), -1).T
            fields[place[part.pools[chosen]], part.seats[chosen]] = own
        if self.seats == 1:
            return fields[:, 0]
        own = fields[:, :, _TOTALS:].reshape(len(rows), -1, len(hurst))
        return np.concatenate([fields[:, :, :_TOTALS].sum(axis=1), own], axis=1)
