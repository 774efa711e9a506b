"""Samples on a grid as complete series, with a regressor for each hole, stacked by their shape.

A hole is filled with anything, and its regressor is integrated out. A missing increment k has the
regressor e_k. A missing point of a path moves two increments, and has e_k − e_(k+1). Both are called
spikes, and have the code 2k or 2k + 1.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.series.sample import Sample

DRIFT = 2**40  # the code of the column of ones, which is shared as spikes are


class Stack(NamedTuple):
    """Samples with the same numbers of holes and of series, one a row, from the shortest to the longest.

    Attributes:
        holes: How many each has.
        steps: The length of each one's grid.
        shared: The codes of its holes and of its drift.
        own: Its covariates and then its series, as rows of `Stacks.filled`.
        rows: Its series, as the solver numbers them.
    """

    holes: int
    steps: Ints
    shared: Ints
    own: Ints
    rows: Ints

    def take(self, samples: slice | Ints) -> "Stack":
        """Return some of the samples."""
        return Stack(self.holes, *(field[samples] for field in self[1:]))


class _GridIncrements:
    """The increments of some samples in one list, on grids of `steps` that end where each sample does."""

    def __init__(self, samples: Sequence[Sample], length: int | None) -> None:
        layouts = [sample.layout for sample in samples]
        sizes, self.counts = np.array([(layout.grid_size, layout.count) for layout in layouts]).T
        self.steps = sizes if length is None else np.full(len(samples), length)
        self.firsts = _offsets(self.counts)
        padding = (self.steps - sizes).repeat(self.counts)
        spans = np.concatenate([layout.spans for layout in layouts], axis=1).astype(int)
        self.starts, self.ends = spans + padding

    def hole_codes(self) -> Ints:
        """Return every hole's code. A step is a hole unless an increment ends with it."""
        earlier = np.roll(self.ends, 1)
        earlier[self.firsts] = 0
        after_holes = np.flatnonzero(self.ends - earlier > 1)
        runs = (self.ends - earlier - 1)[after_holes]
        places = _ranges(earlier[after_holes], runs)
        return 2 * places + (places >= self.starts[after_holes].repeat(runs))

    def fill(self, samples: Sequence[Sample], heights: Ints) -> Floats:
        """Return the covariates and series on the grid, with each increment shared evenly among its steps."""
        filled = np.zeros((heights.sum(), self.steps.max()))
        lengths = self.ends - self.starts
        shares = 1 / lengths
        whole = np.add.reduceat(lengths, self.firsts) == self.steps - self.starts[self.firsts]
        for i, (sample, top) in enumerate(zip(samples, _offsets(heights), strict=True)):
            own = slice(self.firsts[i], self.firsts[i] + self.counts[i])
            rows = np.concatenate([sample.covariates, sample.increments]) * shares[own]
            starts = self.starts[own]
            places = slice(starts[0], self.steps[i]) if whole[i] else _ranges(starts, lengths[own])
            filled[top : top + heights[i], places] = rows.repeat(lengths[own], axis=1)
        return filled


class Stacks:
    """Some samples as complete series and the codes of their holes.

    With `length`, shorter grids start with further holes to make it up.

    Attributes:
        filled: Every covariate and series. Each increment is shared evenly among its steps.
        series: The row of `filled` that holds each series.
    """

    def __init__(self, samples: Sequence[Sample], length: int | None = None) -> None:
        first = samples[0]
        spans = _GridIncrements(samples, length)
        self._columns = first.drift + len(first.covariates)
        widths = np.array([len(sample.increments) for sample in samples])
        heights = len(first.covariates) + widths
        holes = spans.steps - spans.counts
        first_rows, first_own, first_holes = _offsets(widths), _offsets(heights), _offsets(holes)
        codes = spans.hole_codes()
        self.filled = spans.fill(samples, heights)
        self.series = _ranges(first_own + len(first.covariates), widths)

        self._stacks = []
        order = np.lexsort((spans.steps, widths, holes))
        for some in np.split(order, 1 + np.flatnonzero(np.diff(holes[order]) | np.diff(widths[order]))):
            count = int(holes[some[0]])
            shared = [
                codes[first_holes[some, None] + np.arange(count)],
                np.full((len(some), int(first.drift)), DRIFT),
            ]
            own = first_own[some, None] + np.arange(heights[some[0]])
            rows = first_rows[some, None] + np.arange(widths[some[0]])
            self._stacks.append(Stack(count, spans.steps[some], np.hstack(shared), own, rows))

    @property
    def codes(self) -> Ints:
        """The distinct codes, in order."""
        return distinct_codes(self._stacks)

    def holding(self, rows: Ints) -> list[Stack]:
        """Return the samples that hold any of the series. Of a sample that is alone, only those series."""
        wanted = np.zeros(len(self.series), dtype=bool)
        found = []
        wanted[rows] = True
        for stack in self._stacks:
            marks = wanted[stack.rows]
            if len(samples := np.flatnonzero(marks.any(axis=1))):
                some = stack.take(samples)
                series = marks[samples].sum(axis=0) > 0
                own = np.append(np.ones(stack.own.shape[1] - len(series), dtype=bool), series)
                found.append(some._replace(own=some.own[:, own], rows=some.rows[:, series]))
        return found

    def collect(self, size: int, rows: Ints, results: Iterator[tuple[slice, Ints, Gls]]) -> Gls:
        """Return the regressions of `rows` on a grid, from results that each cover some points and series."""
        p = self._columns
        place = np.full(len(self.series), len(rows))  # those not asked for go to a spare place
        place[rows] = np.arange(len(rows))
        whole = [np.empty((size, len(rows) + 1, *tail)) for tail in [(), (), (), (p,), (p, p)]]
        for points, series, gls in results:
            for field, part in zip(whole, gls, strict=True):
                field[points, place[series]] = part
        return Gls(*(field[:, :-1] for field in whole))


def distinct_codes(stacks: Sequence[Stack]) -> Ints:
    """Return the codes that any of the samples has, in order."""
    return np.unique(np.concatenate([stack.shared.ravel() for stack in stacks]))


def _offsets(sizes: Ints) -> Ints:
    return sizes.cumsum() - sizes


def _ranges(starts: Ints, sizes: Ints) -> Ints:
    """Return the ranges that have these starts and sizes, one after another."""
    return np.arange(sizes.sum()) + (starts - _offsets(sizes)).repeat(sizes)
