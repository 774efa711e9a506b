"""Series that have been read, arranged into pools for the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.likelihood.pools import Part, Pools
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.solvers.choice import solvers_for
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.sample import Increments, Layout


@dataclass(frozen=True, kw_only=True)
class Member:
    """One series of a chunk.

    Attributes:
        series: Its number in the panel.
        pool: That of its pool in the batch.
        problem: The chunk's likelihood.
        row: Its pool's row there.
        seat: Its seat in the pool.
        source: What it was read as, along with others.
        position: Its place among those.
    """

    series: int
    pool: int
    problem: Problem
    row: int
    seat: int
    source: Increments
    position: int

    @property
    def layout(self) -> Layout:
        """When its increments were observed."""
        return self.source.sample.layout

    def less_mean(self, coefficients: Floats) -> Floats:
        """Return its increments less the regression with these coefficients, in the pool's units."""
        problem, source = self.problem, self.source
        coefficients = coefficients[: problem.terms.count]  # other series may have more lags
        slopes = (coefficients - problem.offsets[self.row, self.seat]) / problem.units[self.row, 0]
        if source.rotation is not None:
            slopes = np.linalg.solve(source.rotation, slopes)
        factor = source.units[self.position] / problem.scale[self.row]
        return source.sample.increments[self.position] * factor - slopes @ source.sample.regressors


class Chunk(NamedTuple):
    """Pools that can be fitted, and are fitted together.

    Attributes:
        problem: Their likelihood.
        pools: The number of each row's pool in the batch.
        sources: Their series.
        seating: Where those sit.
    """

    problem: Problem
    pools: Ints
    sources: list[Increments]
    seating: "Seating"

    def members(self, only: int | None = None) -> Iterator[Member]:
        """Yield every series, or `only` one."""
        for source in self.sources:
            for i, series in enumerate(source.series.tolist()):
                if only in (None, series):
                    row, seat = map(int, self.seating.places(source.series[i]))
                    yield Member(
                        series=series,
                        pool=int(self.pools[row]),
                        problem=self.problem,
                        row=row,
                        seat=seat,
                        source=source,
                        position=i,
                    )


class Seating:
    """Finds the row and the seat of series in a table of pools."""

    def __init__(self, table: Ints) -> None:
        self._order, self._seats = table.ravel().argsort(), table.shape[1]
        self.series = table.ravel()[self._order]

    def places(self, series: Ints) -> tuple[Ints, Ints]:
        """Return their rows and their seats."""
        return np.divmod(self._order[self.series.searchsorted(series)], self._seats)


def make_chunk(setup: Setup, pools: Ints, sources: list[Increments], dear: bool) -> Chunk:
    """Put the series of some pools in common units, and give them solvers."""
    design, table = setup.design, setup.pools[pools]
    seating, widths = Seating(table), np.array([len(source.series) for source in sources])
    rows, seats = where = seating.places(np.concatenate([source.series for source in sources]))
    samples, own_units = [source.sample for source in sources], np.concatenate([one.units for one in sources])
    counts, sizes = np.zeros(table.shape, dtype=int), np.zeros(table.shape)
    counts[where] = np.repeat([sample.layout.count for sample in samples], widths)
    sizes[where] = np.concatenate([source.spread for source in sources]) * own_units
    offsets = np.zeros((*table.shape, design.terms.count))
    offsets[where] = np.concatenate([source.offsets for source in sources])
    scale, step = sizes.max(axis=1), design.steps[table[:, 0]]
    noise_unit = scale / design.error_units[table[:, 0]]
    units = np.repeat(scale[:, None, None], design.terms.count, axis=2)
    centres = np.zeros(table.shape)
    centres[where] = np.repeat([source.past.centre for source in sources], widths) / step[rows]
    if design.drift:
        units[..., 0] /= step[:, None]
        offsets[..., 0] /= step[:, None]

    parts, stops = [], widths.cumsum()
    for members, solver in solvers_for(samples, setup.model):
        own = np.concatenate([np.arange(stops[i] - widths[i], stops[i]) for i in members])
        rotations = None
        if not design.terms.drift_alone:
            rotations = np.array([sources[i].rotation for i in members]).repeat(widths[members], axis=0)
        parts.append(Part(solver, rows[own], seats[own], own_units[own] / scale[rows[own]], rotations))
    problem = Problem(
        model=setup.model,
        terms=design.terms,
        surface=TiledSurface(Pools(samples, parts, *table.shape), setup.model, setup.hurst[pools]),
        hurst=setup.hurst[pools],
        noise=setup.noise / noise_unit,
        noise_unit=noise_unit,
        n=counts.sum(axis=1),
        present=counts > 0,
        scale=scale,
        step=step,
        offsets=offsets,
        centres=centres,
        units=units,
        dear=dear,
    )
    return Chunk(problem, pools, sources, seating)
