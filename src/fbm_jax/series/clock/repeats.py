"""Rows that share a time, merged into one: exact copies always, and others as the option `repeats` says."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints


class Merge(NamedTuple):
    """Which rows make up each distinct time. Its methods take arrays with the rows on their last axis.

    Attributes:
        rows: All rows but the copies, time by time.
        starts: Where each time begins among those.
        copies: The rows that equal the one before them at their time.
        clashes: The other rows whose time an earlier one has.
    """

    rows: Ints
    starts: Ints
    copies: Ints
    clashes: Ints

    @classmethod
    def of(cls, slots: Ints, columns: Iterable[np.ndarray]) -> "Merge":
        """Compare the rows that share their slot in `Order.slots`, in all the columns."""
        by_time = np.argsort(slots, kind="stable")
        again = 1 + np.flatnonzero(np.diff(slots[by_time]) == 0)
        equal = np.ones(len(again), dtype=bool)
        for column in columns:
            later, earlier = column[..., by_time[again]], column[..., by_time[again - 1]]
            both_missing = (later != later) & (earlier != earlier)
            equal &= ((later == earlier) | both_missing).reshape(-1, len(again)).all(axis=0)
        rows = np.delete(by_time, again[equal])
        starts = np.flatnonzero(np.diff(slots[rows], prepend=-1))
        return cls(rows, starts, np.sort(by_time[again[equal]]), np.sort(by_time[again[~equal]]))

    @property
    def lasts(self) -> Ints:
        """The last row of each time."""
        return self.rows[np.append(self.starts[1:], len(self.rows)) - 1]

    def counted_rows(self, values: Floats) -> Bools:
        """Return the rows that have a value, and all those of a time that has none."""
        counted = ~np.isnan(values)
        is_gap = (self._sum(counted) == 0).repeat(np.diff(self.starts, append=len(self.rows)))
        counted[self.rows[is_gap]] = True
        return counted

    def mean(self, values: np.ndarray, seen: Bools | None = None) -> Floats:
        """Return each time's mean over the rows that are `seen`, which by default are those with a value."""
        seen = ~np.isnan(values) if seen is None else seen
        with np.errstate(invalid="ignore"):  # a time that has no value stays a gap
            return self._sum(np.where(seen, values, 0)) / self._sum(seen)

    def error_of_mean(self, errors: Floats, seen: Bools) -> Floats:
        """Return the standard deviation of each `mean`, given those of independent values."""
        return np.sqrt(self.mean(errors**2, seen) / np.maximum(self._sum(seen), 1))

    def _sum(self, values: np.ndarray) -> Floats:
        return np.add.reduceat(values[..., self.rows].astype(float), self.starts, axis=-1)
