"""A slice of a batch, read and arranged into pools for the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.data.design import Design
from fbm_jax.data.increments import Increments, Refusal, read_increments
from fbm_jax.data.panel import Panel
from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood.choice import solver_for
from fbm_jax.likelihood.sample import Sample
from fbm_jax.likelihood.surface import Part

FAINTEST_NOISE = 1e-12  # relative to the increments; a smaller known noise changes nothing in float64


@dataclass(frozen=True)
class Model:
    """A panel and everything that is assumed about it.

    Attributes:
        panel: The data.
        design: How to read them.
        pools: The series of each pool, of shape (pools, seats).
        pool_axes: The axes of the panel's batch along which series share parameters.
        hurst: H for each pool, or None to estimate it.
        noise: True to estimate the noise, or its standard deviation.
        refused: Series to leave out whatever they hold.
    """

    panel: Panel
    design: Design
    pools: np.ndarray
    pool_axes: tuple[int, ...]
    hurst: np.ndarray | None
    noise: bool | float
    refused: tuple[Refusal, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the shared parameters."""
        return tuple(size for axis, size in enumerate(self.panel.shape) if axis not in self.pool_axes)

    @property
    def estimated(self) -> list[str]:
        """The parameters that are not fixed, in the order of a table."""
        free = {
            "mu": self.design.drift,
            "sigma": True,
            "hurst": self.hurst is None,
            "noise": self.noise is True,
            "beta": bool(self.design.covariate_names),
        }
        return [name for name, estimated in free.items() if estimated]

    @property
    def complete_steps(self) -> int:
        """How many increments the first series has if none is missing."""
        return int(self.panel.lengths[0]) - (self.design.kind != "increments" and self.design.origins is None)

    @property
    def unknowns(self) -> int:
        """How many parameters shape the correlations and are estimated."""
        return (self.hurst is None) + (self.noise is True)


class Member(NamedTuple):
    """One series of a chunk: its number in the panel, its pool's row and seat, and its place in a part."""

    series: int
    row: int
    seat: int
    part: Part
    source: Increments
    position: int


@dataclass(frozen=True)
class Chunk:
    """The pools of a slice that can be fitted.

    Attributes:
        problem: Their likelihood, or None if there are none.
        pools: The number of each row's pool in the batch.
        sources: What each of the problem's parts was made from.
        refusals: The series that were left out.
    """

    problem: Problem | None
    pools: np.ndarray
    sources: list[Increments]
    refusals: list[Refusal]

    def members(self, only: int | None = None) -> Iterator[Member]:
        """Yield every series that is fitted, or `only` one."""
        for part, source in zip(self.problem.parts if self.problem else [], self.sources, strict=True):
            for i, series in enumerate(source.series):
                if only in (None, series):
                    yield Member(int(series), int(part.pools[i]), int(part.seats[i]), part, source, i)


def read_chunk(model: Model, pools: np.ndarray) -> Chunk:
    """Read the given pools."""
    panel, design, table = model.panel, model.design, model.pools[pools]
    seats, needed = table.shape[1], 1 + model.unknowns
    order = table.ravel().argsort()
    numbers = table.ravel()[order]
    wanted = (
        np.setdiff1d(numbers, [refusal.series for refusal in model.refused]) if model.refused else numbers
    )
    read = list(read_increments(panel, design, wanted, needed if seats == 1 else 1)) if len(wanted) else []
    refusals = [*model.refused, *(item for item in read if isinstance(item, Refusal))]
    sources = [item for item in read if isinstance(item, Increments)]
    columns = design.drift + len(design.covariate_names)

    def places(source: Increments) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(order[numbers.searchsorted(source.series)], seats)

    counts, sizes, offsets = (
        np.zeros(table.shape, dtype=int),
        np.zeros(table.shape),
        np.zeros((*table.shape, columns)),
    )
    for source in sources:
        where = places(source)
        counts[where], sizes[where] = source.sample.layout.count, source.spread * source.units
        offsets[where] = source.offsets
    # Many series of two steps still show just one lag, so one series of a pool must be long enough alone.
    usable = counts.max(axis=1) - columns >= needed
    if not usable.all():
        for series in table[~usable][counts[~usable] > 0]:
            reason = f"one series of its pool must have at least {needed + columns} increments"
            refusals.append(
                Refusal(int(series), "too_short", f"{panel.name(series)} is too short: {reason}.")
            )
        sources = [
            kept for source in sources if len((kept := _subset(source, usable[places(source)[0]])).series)
        ]
    if not sources:
        return Chunk(None, pools[usable], [], refusals)

    row_of, counts, offsets = np.cumsum(usable) - 1, counts[usable], offsets[usable]
    scale, step = sizes[usable].max(axis=1), design.steps[table[usable, 0]]
    units = np.repeat(scale[:, None, None], columns, axis=2)
    if design.drift:
        units[..., 0] /= step[:, None]
        offsets[..., 0] /= step[:, None]
    parts = []
    for source in sources:
        pool, seat = places(source)
        solver = solver_for(source.sample)
        parts.append(
            Part(
                source.sample, solver, row_of[pool], seat, source.units / scale[row_of[pool]], source.rotation
            )
        )
    known_noise = (
        None if model.noise is True or not model.noise else np.maximum(model.noise / scale, FAINTEST_NOISE)
    )
    hurst = None if model.hurst is None else model.hurst[pools[usable]]
    problem = Problem(
        parts,
        counts.sum(axis=1),
        counts > 0,
        scale,
        step,
        offsets,
        units,
        hurst,
        known_noise,
        bool(model.noise),
    )
    return Chunk(problem, pools[usable], sources, refusals)


def _subset(source: Increments, kept: np.ndarray) -> Increments:
    sample = source.sample
    return source._replace(
        series=source.series[kept],
        sample=Sample(sample.layout, sample.increments[kept], sample.covariates, sample.drift),
        units=source.units[kept],
        spread=source.spread[kept],
        offsets=source.offsets[kept],
        last=source.last[kept],
    )
