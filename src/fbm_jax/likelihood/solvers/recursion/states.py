"""Blocks of increments, and what each writes to and reads from the states of a kernel."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.echoes import Echoes, states_of
from fbm_jax.kernels.fading import Decay, Fading, Links
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.spans import Spans
from fbm_jax.series.sample import Layout

_BLOCK = 48
_ROUGH_BLOCK = 32  # the best size is near the number of states
_ONE_BLOCK = 112  # up to this many increments, states would cost more than they save
_LEEWAY = 8  # how many places a block's end may choose from


class Block(NamedTuple):
    """What some consecutive increments are to each other and to the states, at some points.

    Attributes:
        own: Their spans.
        reads: What each takes from the states as the last block left them: ([points,] size, states).
        writes: What each has added to the states by this block's end: (points, size, states).
        decay: What the time until then does to the states.
    """

    own: Spans
    reads: Floats
    writes: Floats
    decay: Decay


class States:
    """The blocks and the states of a layout. With `rough`, half as many states give six digits.

    Attributes:
        count: How many states there are. Unless they were given, a single block has none.
    """

    def __init__(self, layout: Layout, kernel: Kernel, rough: bool, given: Fading | Echoes | None) -> None:
        self._layout = layout
        self._cuts, finest = _cuts(layout, _ROUGH_BLOCK if rough else _BLOCK)
        if given is None and len(self._cuts) > 2:
            given = states_of(kernel, layout.duration, finest, rough)
        self._states = given
        self.count = 0 if given is None else given.count

    def blocks(self, points: Point) -> Iterator[tuple[slice, Block]]:
        """Yield each block's place among the increments, and the block. None is kept, to save memory."""
        links = None if self._states is None else self._states.at(points)
        spans, last = self._layout.spans, None
        for first, stop in pairwise(self._cuts.tolist()):
            if self._layout.edges is not None or last is None or last.writes.shape[1] != stop - first:
                last = _block(links, points.size, spans[:, first:stop], spans[1, first - 1] if first else 0.0)
            yield slice(first, stop), last


def _block(links: Links | None, points: int, spans: Floats, since: float) -> Block:
    """Return the block of some spans that follow the time `since`, at so many points."""
    starts, ends = spans
    if links is None:
        nothing = np.empty((points, len(starts), 0))
        return Block(Spans(spans), nothing[0], nothing, Decay(np.empty(0)))
    lengths = ends - starts
    reads, writes = links.reads(lengths, starts - since), links.writes(lengths, ends[-1] - ends)
    return Block(Spans(spans), reads, writes, links.decay(ends[-1] - since))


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
