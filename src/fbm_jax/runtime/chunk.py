"""Reading some pools of a batch, and arranging them as problems for the solvers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.likelihood.formulas import Units
from fbm_jax.likelihood.pools import Pools
from fbm_jax.likelihood.problem import Problem, has_table, lazy_table
from fbm_jax.likelihood.solvers.choice import own_cost
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.design import Design
from fbm_jax.series.increments import read_increments
from fbm_jax.series.sample import Increments, Layout, Refusal

# By the number of shape parameters that vary: the cost of a point, in microseconds, from which it is
# quicker to search a pool on its own than to make its tiles.
_EXPENSIVE = {1: 2000.0, 2: 200.0}


@dataclass(frozen=True, kw_only=True)
class Member:
    """One series of a chunk.

    Attributes:
        series: Its number in the panel.
        pool: That of its pool in the batch.
        problem: The chunk's likelihood.
        row: Its pool's row there.
        place: Its number among the pool's members.
        source: What it was read as, along with others.
        position: Its number among those.
    """

    series: int
    pool: int
    problem: Problem
    row: int
    place: int
    source: Increments
    position: int

    @property
    def layout(self) -> Layout:
        """When its increments were observed."""
        return self.source.sample.layout

    @property
    def alone(self) -> "Group":
        """The series as a group of one."""
        own = np.array([[self.pool], [self.row], [self.place]])
        return Group(self.problem, self.source.take(slice(self.position, self.position + 1)), *own)

    def less_mean(self, coefficients: Floats) -> Floats:
        """Return its increments less the regression with these coefficients, in the pool's units."""
        return self.alone.less_mean(coefficients[None])[0]


class Group(NamedTuple):
    """Series of a chunk that share their rows, their times and their covariates.

    Attributes:
        problem: The chunk's likelihood.
        source: What they were read as.
        pools: The number of each one's pool in the batch.
        rows: Its pool's row in the problem.
        places: Its number among the pool's members.
    """

    problem: Problem
    source: Increments
    pools: Ints
    rows: Ints
    places: Ints

    def less_mean(self, coefficients: Floats) -> Floats:
        """Return each series' increments less its regression with its coefficients, in its pool's units."""
        units, source = self.problem.units, self.source
        coefficients = coefficients[:, : self.problem.terms.count]  # other series may have more terms
        slopes = (coefficients - units.offsets[self.rows, self.places]) / units.slopes[self.rows, 0]
        if source.rotation is not None:
            slopes = np.linalg.solve(source.rotation, slopes.T).T
        factors = source.units / units.scale[self.rows]
        return source.sample.increments * factors[:, None] - slopes @ source.sample.regressors


class Chunk(NamedTuple):
    """Pools that can be fitted, and are fitted together.

    Attributes:
        problem: Their likelihood.
        pools: The number of each row's pool in the batch.
        sources: Their series.
        places: For each series of the sources in turn, its row and its number among that pool's members.
    """

    problem: Problem
    pools: Ints
    sources: list[Increments]
    places: tuple[Ints, Ints]

    def placed(self) -> Iterator[tuple[Increments, Ints, Ints]]:
        """Yield each source with its own part of `places`."""
        stop = 0
        for source in self.sources:
            own = slice(stop, stop + len(source.series))
            stop = own.stop
            yield source, self.places[0][own], self.places[1][own]

    def holds(self, series: int | None) -> bool:
        """Return whether a series is one of the chunk's. None stands for any."""
        return series is None or any(series in source.series for source in self.sources)

    def groups(self, design: Design, most: float, only: int | None = None) -> Iterator[Group]:
        """Yield every series, or `only` one, in groups of at `most` so many."""
        for source, rows, places in self.placed():
            # Series whose values have the same times may still differ in those of their gaps.
            has_own_gaps = source.rows is not None and len(design.positions or ()) > 1
            parts = pieces(len(rows), 1 if has_own_gaps else most)
            if only is not None:
                parts = [slice(i, i + 1) for i in np.flatnonzero(source.series == only).tolist()]
            for some in parts:
                yield Group(self.problem, source.take(some), self.pools[rows[some]], rows[some], places[some])

    def members(self, only: int | None = None) -> Iterator[Member]:
        """Yield every series, or `only` one."""
        for source, rows, places in self.placed():
            for i, series in enumerate(source.series.tolist()):
                if only in (None, series):
                    yield Member(
                        series=series,
                        pool=int(self.pools[rows[i]]),
                        problem=self.problem,
                        row=int(rows[i]),
                        place=int(places[i]),
                        source=source,
                        position=i,
                    )


def read_chunks(setup: Setup, pools: Ints) -> tuple[list[Chunk], list[Refusal]]:
    """Return chunks that hold the given pools, and the series that were left out.

    Pools with different orders or numbers of shifts go into different chunks. So does each that is expensive.
    """
    if setup.variants is None:
        return _read_variant(setup, pools)
    variants, own = np.unique(setup.variants[pools], axis=0, return_inverse=True)
    chunks = list[Chunk]()
    refusals = list[Refusal]()
    for i, variant in enumerate(variants.tolist()):
        read, refused = _read_variant(setup.of_variant(*variant), pools[own.ravel() == i])
        chunks += read
        refusals += refused
    return chunks, refusals


def _read_variant(setup: Setup, pools: Ints) -> tuple[list[Chunk], list[Refusal]]:
    """Read pools of one variant. A series whose gaps leave it no lags gets an exact filter in their place."""
    chunks, refusals = _read_alike(setup, pools)
    design = setup.design
    uneven = [refusal.series for refusal in refusals if refusal.status == "uneven"] if design.skipped else []
    if not uneven or design.terms.covariates or setup.pool_axes or not design.has_steps:
        return chunks, refusals
    exact = replace(setup, design=design.with_filter((design.terms.lags, 0)))
    more, refused = _read_alike(exact, np.intersect1d(pools, uneven))
    return chunks + more, [refusal for refusal in refusals if refusal.status != "uneven"] + refused


def _read_alike(setup: Setup, pools: Ints) -> tuple[list[Chunk], list[Refusal]]:
    """Read pools that have the same terms."""
    if any(setup.design.terms.arma):
        setup = replace(setup, model=setup.model.filtered(setup.design.terms.arma))
    table = setup.pools[pools]
    contrasts = 1 + len(setup.model.free)
    wanted = table.flatten()
    wanted.sort()
    wanted = wanted[~setup.panel.empty[wanted]]
    refusals = list(setup.refused)
    sources = list[Increments]()
    if refusals:
        wanted = np.setdiff1d(wanted, [refusal.series for refusal in refusals])
    for item in read_increments(setup.panel, setup.design, wanted, contrasts if table.shape[1] == 1 else 1):
        if isinstance(item, Refusal):
            refusals.append(item)
        else:
            sources.append(item)
    if not sources:
        return [], refusals
    # Many series of two steps still show just one lag, so one series of a pool must be long enough alone.
    needed = contrasts + setup.design.terms.count
    lengths = [source.sample.layout.count for source in sources]
    own_costs = [own_cost(source.sample.layout) for source in sources]
    affordable = _EXPENSIVE.get(len(setup.model.varying), np.inf) if has_table(setup.model) else np.inf
    all_read = sum(len(source.series) for source in sources) == table.size
    if all_read and min(lengths) >= needed and sum(own_costs) <= affordable:
        return [_chunk(setup, pools, sources, expensive=False)], refusals

    widths = np.array([len(source.series) for source in sources])
    rows, _ = places = _places(table, sources)
    counts = np.zeros(table.shape, dtype=int)
    counts[places] = np.repeat(lengths, widths)
    usable = counts.max(axis=1) >= needed
    reason = f"is too short: one series of its pool must have at least {needed} increments."
    for series in table[~usable][counts[~usable] > 0].tolist():
        refusals.append(Refusal(series, "too_short", f"{setup.panel.name(series)} {reason}"))

    starts = widths.cumsum() - widths
    costs = np.bincount(rows[starts], own_costs, len(pools))
    expensive = usable & (costs > affordable)
    # Pools that share a layout share its cost, and stay together.
    shared = np.minimum.reduceat(rows, starts) < np.maximum.reduceat(rows, starts)
    expensive[rows[shared.repeat(widths)]] = False
    apart = defaultdict[int, list[Increments]](list)
    together = list[Increments]()
    for source, row, start in zip(sources, rows[starts].tolist(), starts.tolist(), strict=True):
        if expensive[row]:
            apart[row].append(source)
        elif (kept := usable[rows[start : start + len(source.series)]]).any():
            together.append(source.take(kept))
    chunks = [_chunk(setup, pools[usable & ~expensive], together, expensive=False)] if together else []
    chunks += [_chunk(setup, pools[row : row + 1], own, expensive=True) for row, own in apart.items()]
    return chunks, refusals


def _places(table: Ints, sources: list[Increments]) -> tuple[Ints, Ints]:
    """Return the row and the column at which each series of the sources stands in a table of pools."""
    series = np.concatenate([source.series for source in sources])
    order = table.ravel().argsort()
    return np.divmod(order[table.ravel().searchsorted(series, sorter=order)], table.shape[1])


def _chunk(setup: Setup, pools: Ints, sources: list[Increments], expensive: bool) -> Chunk:
    """Put the series of some pools in common units, and give them solvers."""
    design, table = setup.design, setup.pools[pools]
    rows, _ = places = _places(table, sources)
    widths = np.array([len(source.series) for source in sources])

    def by_member(values: np.ndarray) -> np.ndarray:
        arranged = np.zeros(table.shape + values.shape[1:], values.dtype)
        arranged[places] = values
        return arranged

    own_units = np.concatenate([source.units for source in sources])
    scale = by_member(np.concatenate([source.spread for source in sources]) * own_units).max(axis=1)
    firsts = table[:, 0]
    step = design.steps[firsts]
    offsets = by_member(np.concatenate([source.offsets for source in sources]))
    slopes = scale[:, None, None].repeat(design.terms.count, axis=2)
    if design.drift:
        slopes[..., 0] /= step[:, None]
        offsets[..., 0] /= step[:, None]
    units = Units(scale, step, offsets, slopes, noise=scale / design.error_units[firsts])

    counts = by_member(np.array([source.sample.layout.count for source in sources]).repeat(widths))
    solved = Pools(setup.model.kernel, sources, places, own_units / scale[rows], table.shape[1])
    held = setup.held.take(pools)
    problem = Problem(
        model=setup.model,
        terms=design.terms,
        pools=solved,
        scales=solved.scales,
        table=lazy_table(solved, setup.model, held),
        units=units,
        held=held,
        known_noise=setup.noise / units.noise,
        n=counts.sum(axis=1),
        present=counts > 0,
        centres=by_member(np.array([source.past.centre for source in sources]).repeat(widths) / step[rows]),
        expensive=expensive,
    )
    return Chunk(problem, pools, sources, places)
