"""Blocks of increments, and what each writes to and reads from the states of a `Fading`."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.spans import Spans
from fbm_jax.series.sample import Layout

_BLOCK = 48
_ROUGH_BLOCK = 32  # the best size is near the number of states
_TABLE = 256  # on a grid, the exponentials of distances below this are computed once
_ONE_BLOCK = 112  # up to this many increments, states would cost more than they save
_LEEWAY = 8  # how many places a block's end may choose from


class Block(NamedTuple):
    """What some consecutive increments are to each other and to the states, under any kernel.

    Attributes:
        own: Their spans.
        reads: What each takes from the states as the last block left them, of shape (size, states).
        writes: What each has added to the states by this block's end, before weighting.
        decay: What is left of each state by then.
    """

    own: Spans
    reads: Floats
    writes: Floats
    decay: Floats


class States:
    """The blocks and the states of a layout. With `rough`, half as many states give six digits.

    Attributes:
        fading: The states. Unless they were given, a single block has none.
    """

    def __init__(self, layout: Layout, kernel: Kernel, rough: bool, fading: Fading | None = None) -> None:
        self._layout = layout
        self._cuts, finest = _cuts(layout, _ROUGH_BLOCK if rough else _BLOCK)
        if fading is None and len(self._cuts) > 2:
            fading = Fading(kernel, layout.duration, finest, rough)
        self.fading = fading

    def weights(self, points: Point) -> Floats:
        """Return the weight of each state, on a new last axis."""
        return np.empty((points.size, 0)) if self.fading is None else self.fading.weights(points)

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Yield each block's place among the increments, and the block. None is kept, to save memory."""
        spans, last = self._layout.spans, None
        for first, stop in pairwise(self._cuts.tolist()):
            if self._layout.edges is not None or last is None or len(last.reads) != stop - first:
                last = self._block(spans[:, first:stop], spans[1, first - 1] if first else 0.0)
            yield slice(first, stop), last

    def _block(self, spans: Floats, since: float) -> Block:
        (starts, ends) = spans
        own = Spans(spans)
        if self.fading is None:
            return Block(own, np.empty((len(starts), 0)), np.empty((len(starts), 0)), np.empty(0))
        lengths = ends - starts
        distances = np.concatenate([starts - since, ends[-1] - ends, ends[-1:] - since])
        if self._layout.grid_size is not None and distances[-1] < _TABLE:
            drops, decays = self._tables[0][lengths.astype(int)], self._tables[1][distances.astype(int)]
        else:
            drops = self.fading.drops(lengths)
            decays = self.fading.decays(distances)
        return Block(own, drops * decays[: len(starts)], drops * decays[len(starts) : -1], decays[-1])

    @lazy
    def _tables(self) -> tuple[Floats, Floats]:
        assert self.fading is not None
        steps = np.arange(float(_TABLE))
        return self.fading.drops(steps), self.fading.decays(steps)


def _cuts(layout: Layout, size: int) -> tuple[Ints, float]:
    """Return where the blocks start and end, and the shortest time that the states must resolve.

    That is the least of the spans and pauses next to a cut. So cuts go where those are long, and a
    few very close times add no states.
    """
    count = layout.count
    if count <= _ONE_BLOCK:
        return np.array([0, count]), math.inf
    nominal = np.arange(size, count - _LEEWAY, size)
    if layout.edges is None:
        return np.r_[0, nominal, count], 1.0
    choices = nominal[:, None] + np.arange(_LEEWAY)
    (starts, ends) = layout.edges
    pauses = starts[choices] - ends[choices - 1]
    shortest = np.minimum(layout.lengths[choices], layout.lengths[choices - 1])
    shortest = np.where(pauses > 0, np.minimum(shortest, pauses), shortest)
    return np.r_[0, nominal + shortest.argmax(axis=1), count], float(shortest.max(axis=1).min())
