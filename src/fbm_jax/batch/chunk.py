"""A slice of a batch, read and arranged into pools for the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.batch.setup import Setup
from fbm_jax.data.increments import Increments, Refusal, read_increments
from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood.pools import Part, Pools
from fbm_jax.likelihood.solvers.choice import solver_for
from fbm_jax.likelihood.surface import Surface


@dataclass(frozen=True, kw_only=True)
class Member:
    """One series of a chunk.

    Attributes:
        series: Its number in the panel.
        pool: That of its pool in the batch.
        problem: The chunk's likelihood.
        row: Its pool's row there.
        seat: Its seat in the pool.
        part: The part that holds it.
        source: What that was made from.
        position: Its place in both.
    """

    series: int
    pool: int
    problem: Problem
    row: int
    seat: int
    part: Part
    source: Increments
    position: int

    def less_mean(self, coefficients: Floats) -> Floats:
        """Return its increments less the mean that the user's coefficients give, in the pool's units."""
        problem, part = self.problem, self.part
        slopes = (coefficients - problem.offsets[self.row, self.seat]) / problem.units[self.row, 0]
        if part.rotation is not None:
            slopes = np.linalg.solve(part.rotation, slopes)
        increments = part.sample.increments[self.position] * part.factors[self.position]
        return increments - slopes @ part.sample.regressors


class Chunk(NamedTuple):
    """The pools of a slice that can be fitted.

    Attributes:
        problem: Their likelihood.
        pools: The number of each row's pool in the batch.
        sources: What each of the problem's parts was made from.
    """

    problem: Problem
    pools: Ints
    sources: list[Increments]

    def members(self, only: int | None = None) -> Iterator[Member]:
        """Yield every series, or `only` one."""
        for part, source in zip(self.problem.surface.pools.parts, self.sources, strict=True):
            for i, series in enumerate(source.series.tolist()):
                if only in (None, series):
                    yield Member(
                        series=series,
                        pool=int(self.pools[part.pools[i]]),
                        problem=self.problem,
                        row=int(part.pools[i]),
                        seat=int(part.seats[i]),
                        part=part,
                        source=source,
                        position=i,
                    )


class Slice(NamedTuple):
    """What reading some pools gave: a chunk if any can be fitted, and the series that were left out."""

    chunk: Chunk | None
    refusals: list[Refusal]


class _Seating:
    """Finds the row and the seat of series in a table of pools."""

    def __init__(self, table: Ints) -> None:
        self._order, self._seats = table.ravel().argsort(), table.shape[1]
        self.series = table.ravel()[self._order]

    def places(self, series: Ints) -> tuple[Ints, Ints]:
        return np.divmod(self._order[self.series.searchsorted(series)], self._seats)


def read_slice(setup: Setup, pools: Ints) -> Slice:
    """Read the given pools."""
    table, contrasts = setup.pools[pools], 1 + len(setup.model.free)
    seating, alone = _Seating(table), table.shape[1] == 1
    refusals, sources, wanted = list(setup.refused), list[Increments](), seating.series
    if refusals:
        wanted = np.setdiff1d(wanted, [refusal.series for refusal in refusals])
    for item in read_increments(setup.panel, setup.design, wanted, contrasts if alone else 1):
        if isinstance(item, Refusal):
            refusals.append(item)
        else:
            sources.append(item)
    counts = np.zeros(table.shape, dtype=int)
    for source in sources:
        counts[seating.places(source.series)] = source.sample.layout.count
    # Many series of two steps still show just one lag, so one series of a pool must be long enough alone.
    needed = contrasts + setup.design.columns
    usable = counts.max(axis=1) >= needed
    if not usable.all():
        reason = f"is too short: one series of its pool must have at least {needed} increments."
        for series in table[~usable][counts[~usable] > 0].tolist():
            refusals.append(Refusal(series, "too_short", f"{setup.panel.name(series)} {reason}"))
        sources = [source.take(usable[seating.places(source.series)[0]]) for source in sources]
        sources = [source for source in sources if len(source.series)]
    return Slice(_chunk(setup, pools[usable], sources, counts[usable]) if sources else None, refusals)


def _chunk(setup: Setup, pools: Ints, sources: list[Increments], counts: Ints) -> Chunk:
    """Put the series of usable pools in common units."""
    design, table = setup.design, setup.pools[pools]
    seating = _Seating(table)
    places = [seating.places(source.series) for source in sources]
    sizes, offsets = np.zeros(table.shape), np.zeros((*table.shape, design.columns))
    for source, where in zip(sources, places, strict=True):
        sizes[where], offsets[where] = source.spread * source.units, source.offsets
    scale, step = sizes.max(axis=1), design.steps[table[:, 0]]
    units = np.repeat(scale[:, None, None], design.columns, axis=2)
    if design.drift:
        units[..., 0] /= step[:, None]
        offsets[..., 0] /= step[:, None]
    parts = [
        Part(
            sample=source.sample,
            solver=solver_for(source.sample, setup.model),
            pools=rows,
            seats=seats,
            factors=source.units / scale[rows],
            rotation=source.rotation,
        )
        for source, (rows, seats) in zip(sources, places, strict=True)
    ]
    problem = Problem(
        model=setup.model,
        surface=Surface(Pools(parts, *table.shape), setup.model, setup.hurst[pools]),
        hurst=setup.hurst[pools],
        noise=setup.noise / scale,
        n=counts.sum(axis=1),
        present=counts > 0,
        scale=scale,
        step=step,
        offsets=offsets,
        units=units,
    )
    return Chunk(problem, pools, sources)
