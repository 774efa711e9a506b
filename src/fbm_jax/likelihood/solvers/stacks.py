"""Samples on a grid as complete series, with a regressor for each hole, stacked by their shape.

A hole is filled with anything, and its regressor is integrated out. A missing increment k has the
regressor e_k. A missing point of a path moves two increments, and has e_k − e_(k+1). Both are called
spikes, and have the code 2k or 2k + 1. The indicator of an unknown increment is a spike too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.data.sample import Sample
from fbm_jax.likelihood.solvers.interface import Gls

DRIFT = 2**40  # the code of the column of ones, which is shared as spikes are


class Stack(NamedTuple):
    """Samples with the same numbers of holes and of series, one a row, from the shortest to the longest.

    Attributes:
        holes: How many each has.
        steps: The length of each one's grid.
        shared: The codes of its holes, of its unknown increments and of its drift.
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


class Stacks:
    """Some samples in that form. With `length`, shorter grids start with further holes to make it up.

    Attributes:
        filled: Every covariate and series. Each increment is shared evenly among its steps.
        series: The row of `filled` that holds each series.
    """

    def __init__(self, samples: Sequence[Sample], length: int | None = None) -> None:
        first, layouts = samples[0], [sample.layout for sample in samples]
        self._columns = first.unknown + first.drift + len(first.covariates)
        sizes, counts = np.array([(layout.grid_size, layout.count) for layout in layouts]).T
        steps = sizes if length is None else np.full(len(samples), length)
        widths = np.array([len(sample.increments) for sample in samples])
        first_rows, heights = widths.cumsum() - widths, len(first.covariates) + widths
        first_own = heights.cumsum() - heights

        owner, before = np.arange(len(samples)).repeat(counts), counts.cumsum() - counts
        starts, ends = np.concatenate([layout.spans for layout in layouts], axis=1).astype(int)
        starts, ends = starts + (steps - sizes)[owner], ends + (steps - sizes)[owner]
        # An increment of several steps has a hole at each but the last, and so has a step that none covers.
        earlier = np.roll(ends, 1)
        earlier[before] = 0
        after_holes = np.flatnonzero(ends - earlier > 1)
        runs = (ends - earlier - 1)[after_holes]
        increment = after_holes.repeat(runs)
        places = earlier[increment] + np.arange(runs.sum()) - (runs.cumsum() - runs).repeat(runs)
        codes, holes = 2 * places + (places >= starts[increment]), steps - counts
        first_holes = holes.cumsum() - holes

        self.filled, stops = np.zeros((heights.sum(), steps.max())), before + counts
        lengths = ends - starts
        shares, covered = 1 / lengths, np.add.reduceat(lengths, before)
        for i, sample in enumerate(samples):
            spans, own = slice(before[i], stops[i]), slice(first_own[i], first_own[i] + heights[i])
            rows = np.concatenate([sample.covariates, sample.increments]) * shares[spans]
            if covered[i] == sizes[i]:
                self.filled[own, steps[i] - sizes[i] : steps[i]] = rows.repeat(lengths[spans], axis=1)
            else:
                places = np.arange(covered[i]) + (ends[spans] - lengths[spans].cumsum()).repeat(
                    lengths[spans]
                )
                self.filled[own, places] = rows.repeat(lengths[spans], axis=1)
        self.series = np.arange(widths.sum()) + (first_own + len(first.covariates) - first_rows).repeat(
            widths
        )

        self._stacks, order = [], np.lexsort((steps, widths, holes))
        for some in np.split(order, 1 + np.flatnonzero(np.diff(holes[order]) | np.diff(widths[order]))):
            count, width = int(holes[some[0]]), widths[some[0]]
            shared = [
                codes[first_holes[some, None] + np.arange(count)],
                2 * (ends[(before + counts)[some, None] + np.arange(-first.unknown, 0)] - 1),
                np.full((len(some), int(first.drift)), DRIFT),
            ]
            own_rows = first_own[some, None] + np.arange(heights[some[0]])
            rows = first_rows[some, None] + np.arange(width)
            self._stacks.append(Stack(count, steps[some], np.hstack(shared), own_rows, rows))

    @property
    def codes(self) -> Ints:
        """The distinct codes, in order."""
        return distinct_codes(self._stacks)

    def holding(self, rows: Ints) -> list[Stack]:
        """Return the samples that hold any of the series. Of a sample that is alone, only those series."""
        wanted, found = np.zeros(len(self.series), dtype=bool), []
        wanted[rows] = True
        for stack in self._stacks:
            marks = wanted[stack.rows]
            if len(samples := np.flatnonzero(marks.any(axis=1))):
                some, series = stack.take(samples), marks[samples].sum(axis=0) > 0
                covariates = np.ones(stack.own.shape[1] - len(series), dtype=bool)
                found.append(
                    some._replace(own=some.own[:, np.append(covariates, series)], rows=some.rows[:, series])
                )
        return found

    def collect(self, size: int, rows: Ints, results: Iterator[tuple[slice, Ints, Gls]]) -> Gls:
        """Return the regressions of `rows` on a grid, given those at some points of some stack's `rows`."""
        place, p = (
            np.full(len(self.series), len(rows)),
            self._columns,
        )  # those not asked for go to a spare place
        place[rows] = np.arange(len(rows))
        whole = [np.empty((size, len(rows) + 1, *tail)) for tail in [(), (), (), (p,), (p, p)]]
        for points, series, gls in results:
            for field, part in zip(whole, gls, strict=True):
                field[points, place[series]] = part
        return Gls(*(field[:, :-1] for field in whole))


def distinct_codes(stacks: Sequence[Stack]) -> Ints:
    """Return the codes that any of the samples has, in order."""
    return np.unique(np.concatenate([stack.shared.ravel() for stack in stacks]))
