"""Reading a slice of a batch, and dividing it into chunks."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.likelihood.solvers.choice import own_cost
from fbm_jax.runtime.chunk import Chunk, Seating, make_chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.increments import read_increments
from fbm_jax.series.sample import Increments, Refusal

# By the number of shape parameters that vary: the cost of a point, in microseconds, from which it is
# quicker to search a pool on its own than to make its tiles.
_DEAR = (np.inf, 2000.0, 200.0)


class Slice(NamedTuple):
    """What reading some pools gave: those that can be fitted, and the series that were left out."""

    chunks: list[Chunk]
    refusals: list[Refusal]


def read_slice(setup: Setup, pools: Ints) -> Slice:
    """Read the given pools. Each one that is dear to evaluate gets a chunk to itself."""
    if (orders := setup.design.orders) is None:
        return _read_alike(setup, pools)
    own = orders[setup.pools[pools, 0]]
    parts = [
        _read_alike(replace(setup, design=setup.design.with_lags(lags)), pools[own == lags])
        for lags in np.unique(own).tolist()
    ]
    return Slice(*([item for part in field for item in part] for field in zip(*parts, strict=True)))


def _read_alike(setup: Setup, pools: Ints) -> Slice:
    """Read pools that have the same number of lags."""
    table, contrasts = setup.pools[pools], 1 + len(setup.model.free)
    seating, alone = Seating(table), table.shape[1] == 1
    refusals, sources = list(setup.refused), list[Increments]()
    wanted = seating.series[~setup.panel.empty[seating.series]]
    if refusals:
        wanted = np.setdiff1d(wanted, [refusal.series for refusal in refusals])
    for item in read_increments(setup.panel, setup.design, wanted, contrasts if alone else 1):
        if isinstance(item, Refusal):
            refusals.append(item)
        else:
            sources.append(item)
    if not sources:
        return Slice([], refusals)
    widths = np.array([len(source.series) for source in sources])
    rows, seats = seating.places(np.concatenate([source.series for source in sources]))
    counts = np.zeros(table.shape, dtype=int)
    counts[rows, seats] = np.repeat([source.sample.layout.count for source in sources], widths)
    # Many series of two steps still show just one lag, so one series of a pool must be long enough alone.
    needed = contrasts + setup.design.terms.count
    usable = counts.max(axis=1) >= needed
    reason = f"is too short: one series of its pool must have at least {needed} increments."
    for series in table[~usable][counts[~usable] > 0].tolist():
        refusals.append(Refusal(series, "too_short", f"{setup.panel.name(series)} {reason}"))

    # Pools that share a layout share its cost, and stay together.
    starts = widths.cumsum() - widths
    first, shared = rows[starts], np.minimum.reduceat(rows, starts) < np.maximum.reduceat(rows, starts)
    costs = np.bincount(first, [own_cost(source.sample.layout) for source in sources], len(pools))
    dear = usable & (costs > _DEAR[len(setup.model.varying)])
    dear[rows[shared.repeat(widths)]] = False
    apart, together = defaultdict[int, list[Increments]](list), []
    for source, row, start in zip(sources, first.tolist(), starts.tolist(), strict=True):
        if dear[row]:
            apart[row].append(source)
        elif (kept := usable[rows[start : start + len(source.series)]]).any():
            together.append(source.take(kept))
    chunks = [make_chunk(setup, pools[usable & ~dear], together, dear=False)] if together else []
    chunks += [make_chunk(setup, pools[row : row + 1], own, dear=True) for row, own in apart.items()]
    return Slice(chunks, refusals)
