"""The store of a surface's tiles. It is the one thing in a fitted result that questions change."""

import threading
from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats, Ints


class TileStore:
    """Each row's coefficients on each tile, computed when first needed. Threads may share it.

    A tile is written before its slot is made known, and never changes. So only adding takes the lock.
    """

    def __init__(self, rows: int, tiles: int, shape: tuple[int, int]) -> None:
        self._slots = np.full((rows, tiles), -1, dtype=np.int32)
        self._coefficients, self._used = np.empty((rows, *shape)), 0
        self._lock = threading.Lock()

    def find(self, rows: Ints, tiles: Ints, compute: Callable[[Ints, int], Floats]) -> tuple[Floats, Ints]:
        """Return an array of tiles, and the slot there of each pair of row and tile.

        `compute` gives the coefficients of some rows on a tile that they do not have yet.
        """
        slots = self._slots[rows, tiles]
        if (absent := slots < 0).any():
            with self._lock:
                self._add(rows[absent], tiles[absent], compute)
            slots = self._slots[rows, tiles]
        return self._coefficients, slots

    def made(self, row: int) -> Ints:
        """Return the tiles that a row has."""
        return np.flatnonzero(self._slots[row] >= 0)

    def _add(self, rows: Ints, tiles: Ints, compute: Callable[[Ints, int], Floats]) -> None:
        wanted = np.zeros(self._slots.shape[::-1], dtype=bool)
        wanted[tiles, rows] = self._slots[rows, tiles] < 0  # another thread may have been first
        if (needed := self._used + int(wanted.sum())) > len(self._coefficients):
            grown = np.empty((needed + needed // 2, *self._coefficients.shape[1:]))
            grown[: self._used] = self._coefficients[: self._used]
            self._coefficients = grown
        for tile in np.flatnonzero(wanted.any(axis=1)).tolist():
            members = np.flatnonzero(wanted[tile])
            first, stop = self._used, self._used + len(members)
            self._coefficients[first:stop] = compute(members, tile)
            self._used = stop
            self._slots[members, tile] = np.arange(first, stop)

    def __getstate__(self) -> tuple[Ints, Floats]:
        with self._lock:
            return self._slots.copy(), self._coefficients[: self._used]

    def __setstate__(self, state: tuple[Ints, Floats]) -> None:
        self._slots, self._coefficients = state[0].astype(np.int32), state[1].astype(float)
        self._used, self._lock = len(self._coefficients), threading.Lock()
