"""Running a computation over a whole batch, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.problem import has_table
from fbm_jax.likelihood.solvers.choice import own_cost
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.runtime.chunk import Chunk, Member, read_chunks
from fbm_jax.runtime.progress import progress
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.threads import in_order, useful_threads
from fbm_jax.series.codes import look_usual
from fbm_jax.series.sample import Refusal

if TYPE_CHECKING:
    from jax import Device

_Results: TypeAlias = Sequence[np.ndarray | Point]
_Read: TypeAlias = tuple[list[Chunk], list[Refusal]]
Arrays = TypeVar("Arrays", bound=_Results)

_CHUNK_VALUES = 2**21
# What a series' transform and tiles weigh, counted in values. Tiles along two axes are far larger.
_SERIES_OVERHEAD = 384
_TWO_AXES_OVERHEAD = 3072
_UNTABULATED_OVERHEAD = 2**16  # this one is time: it keeps a chunk to a second or two
_LIGHT_COVARIANCE = 20  # entries of the coefficients' covariance, which a tile holds too
_KEPT_VALUES = 2**25  # a batch up to this size keeps its chunks for later questions
_DEVICE_ROUNDING = 1e-6
_CHANGED = "The data have changed since they were fitted. A batch this large is not copied."
_QUICK = 1e5  # microseconds for one point of all a chunk's series, which fits them in a second or two


class ReadReport(NamedTuple):
    """What reading the series showed: why any were refused, and the increments and gaps of the others.

    The panel's empty series are not read, and have no refusal. A series is `suspect` if its least or its
    greatest value is a usual code for a missing one.
    """

    refusals: dict[int, Refusal]
    counts: Ints
    gaps: Ints
    suspect: Bools

    @property
    def fitted(self) -> Bools:
        """Which series were fitted."""
        return self.counts > 0

    def add(self, chunks: list[Chunk], refusals: list[Refusal]) -> None:
        """Record the series of some chunks, and the refusals that came with them."""
        self.refusals.update((int(refusal.series), refusal) for refusal in refusals)
        sources = [source for chunk in chunks for source in chunk.sources]
        for source in sources:
            self.counts[source.series], self.gaps[source.series] = source.sample.layout.count, source.gaps
        if sources:
            usual = look_usual(np.concatenate([source.extremes for source in sources]))
            self.suspect[np.concatenate([source.series for source in sources])] = usual[:, 0] | usual[:, 1]


class Division(NamedTuple):
    """How a first pass on devices divided a batch.

    Attributes:
        scales: The `Units.scale` of each series that the devices read, and NaN for the others.
        rest: The host's study of those others.
        last: Each series' last value, if the caller could still change it. A shift or a sign keeps the scale.
    """

    scales: Floats
    rest: "Study"
    last: np.ndarray | None

    @property
    def on_devices(self) -> Bools:
        """Which series the devices answer for."""
        return np.isfinite(self.scales)


class Study:
    """A setup's chunks, or those of `only` some pools. A `Question` goes to its `devices`, if it has any.

    The first `map` fills the `read_report`. After that, threads may share a study: all that they add to it
    are caches, in which a race costs no more than work done twice.
    """

    def __init__(self, setup: Setup, only: Ints | None = None, devices: "Sequence[Device]" = ()) -> None:
        self.setup = setup
        self.devices = devices
        self.division: Division | None = None
        self.suits_no_device = False  # whether its devices found no series that they could read
        pools = np.arange(len(setup.pools)) if only is None else only
        if setup.panel.empty.any():
            pools = pools[~setup.panel.empty[setup.pools[pools]].all(axis=1)]
        overhead = _TWO_AXES_OVERHEAD if len(setup.model.kernel.parameters) > 1 else _SERIES_OVERHEAD
        overhead *= 1 + setup.design.terms.count**2 // _LIGHT_COVARIANCE
        lengths = setup.panel.lengths[setup.pools[pools]]
        weights = (lengths + overhead).sum(axis=1)
        is_slow = not has_table(setup.model.filtered(setup.design.terms.arma))
        self._slices = _cut(pools, weights + is_slow * _UNTABULATED_OVERHEAD, lengths[:, 0])
        self._keeps = len(self._slices) == 1 or weights.sum() <= _KEPT_VALUES
        self._kept: dict[int, _Read] = {}
        self._fingerprints: dict[int, bytes] = {}
        counts, gaps = np.zeros((2, setup.panel.count), dtype=int)
        self.read_report = ReadReport({}, counts, gaps, np.zeros(len(gaps), dtype=bool))
        self._counted = False

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"devices": ()}  # they belong to one process

    def refusal(self, series: int) -> str:
        """Return why a series could not be fitted."""
        if series in self.read_report.refusals:
            return self.read_report.refusals[series].message
        return f"{self.setup.panel.name(series)} is too short: it has no observed values."

    @property
    def has_filter(self) -> bool:
        """Whether any pool that has been read has exact short memory, as `arma` gives, or `ar` with gaps."""
        terms = self.setup.design.terms
        return any(terms.arma) or bool(terms.lags and self.read_report.gaps.any())

    @property
    def too_short(self) -> Bools:
        """Which series have too few values, or none."""
        short = self.setup.panel.empty.copy()
        for series, refusal in self.read_report.refusals.items():
            short[series] |= refusal.status == "too_short"
        return short

    def detach(self) -> None:
        """Copy a batch that is small enough, so that later changes to the caller's array cannot affect it."""
        if self._keeps:
            self.setup = replace(self.setup, panel=self.setup.panel.detached())

    def divide(self, scales: Floats, rest: "Study") -> None:
        """Count as done a first pass that the devices and the `rest` made. See `Division`."""
        self.division = Division(
            scales, rest, None if self._keeps else self._last_values(np.arange(len(scales)))
        )
        complete = self.setup.panel.lengths - self.setup.design.values_spent
        counts = np.where(self.division.on_devices, complete, rest.read_report.counts)
        self.read_report = rest.read_report._replace(counts=counts)
        self._counted = True

    def leave_devices(self) -> None:
        """Give all further work to the host."""
        self.devices = ()
        if not self._counted:
            self.setup = replace(self.setup, panel=self.setup.panel.on_host())

    def has_scales(self, scales: Floats) -> Bools:
        """Return which pools have these values of `Units.scale`, to within a device's rounding."""
        blank = np.full_like(scales, np.nan)
        (own,) = self.map(lambda chunk: [chunk.problem.units.scale], [blank], "Checking")
        return abs(scales / own - 1) <= _DEVICE_ROUNDING

    def check_unchanged(self, pools: Ints, scales: Floats) -> None:
        """Refuse to go on if pools that the devices read at first have other scales or last values now."""
        if self.division is not None:
            seen = self.division.scales[pools]
            if not (np.isnan(seen) | (abs(scales / seen - 1) <= _DEVICE_ROUNDING)).all():
                raise InputError(_CHANGED)
            then, now = self.division.last, self._last_values(pools)
            if not (then is None or now is None or np.array_equal(then[pools], now, equal_nan=True)):
                raise InputError(_CHANGED)

    def _last_values(self, series: Ints) -> np.ndarray | None:
        values = self.setup.panel.values
        return np.asarray(values[..., -1]).flat[series] if isinstance(values, np.ndarray) else None

    def chunks(self) -> Iterator[Chunk]:
        """Yield each chunk in turn."""
        for i in range(len(self._slices)):
            for chunk in self._read(i)[0]:
                with _blas_for(chunk):
                    yield chunk

    def members(self, only: int | None = None) -> Iterator[Member]:
        """Yield every series that is fitted, or `only` one."""
        return (member for chunk in self.chunks() for member in chunk.members(only))

    def of(self, pools: Ints) -> "Study":
        """Return a study of some pools, which is this one if they are all."""
        return self if len(pools) == len(self.setup.pools) else Study(self.setup, only=pools)

    def spread_pools(self, count: int) -> Ints:
        """Return at most so many fitted pools from all over the batch, and no windows that overlap."""
        pools = np.flatnonzero(self.read_report.fitted[self.setup.pools].any(axis=1))
        if self.setup.panel.expanding:  # the last window of a series holds all the others
            pools = pools[np.diff(pools // self.setup.overlap, append=-1) != 0]
        else:
            pools = pools[:: self.setup.overlap]
        return pools[:: -(-len(pools) // count) or 1]

    def spread_members(self, count: int) -> list[Member]:
        """Return at most so many fitted series from all over the batch, and no windows that overlap."""
        pools = self.spread_pools(count)
        members = sorted(self.of(pools).members() if len(pools) else [], key=lambda member: member.series)
        return members[:: -(-len(members) // count) or 1]

    def map(self, work: Callable[[Chunk], _Results], into: Arrays, description: str) -> Arrays:
        """Fill arrays that have a row for each pool with those that `work` returns for each chunk."""

        def run(chunk: Chunk) -> _Results:
            with _blas_for(chunk):
                return work(chunk)

        def start(i: int) -> tuple[_Read, list[_Results | None]]:
            chunks, _ = read = self._read(i)
            # Slow chunks are left to the calling thread, where Ctrl-C reaches them.
            return read, [run(chunk) if _is_quick(chunk) else None for chunk in chunks]

        jobs = len(self._slices)
        # Very long series would not fit in memory together.
        one_by_one = jobs == 1 or self.setup.panel.lengths.max() > _CHUNK_VALUES
        started = (
            (start(i) for i in range(jobs)) if one_by_one else in_order(start, jobs, useful_threads(jobs))
        )
        with progress(description, sum(map(len, self._slices))) as advance, closing(started):
            for (chunks, refusals), results in started:
                if not self._counted:
                    self.read_report.add(chunks, refusals)
                for chunk, parts in zip(chunks, results, strict=True):
                    fill(into, chunk.pools, run(chunk) if parts is None else parts)
                    advance(len(chunk.pools))
        self._counted = True
        if not self.setup.shape and not self.read_report.fitted.any():
            raise InputError(self.refusal(0))
        return into

    def visit(self, work: Callable[[Chunk], None], description: str) -> None:
        """Do some work on each chunk, in several threads but without BLAS's. It stores its own results."""

        def without_results(chunk: Chunk) -> _Results:
            with one_blas_thread():
                work(chunk)
            return []

        self.map(without_results, [], description)

    def gather(
        self,
        work: Callable[[Chunk], Iterator[tuple[Ints, Floats]]],
        shape: tuple[int, ...],
        only: int | None,
        description: str,
    ) -> Floats:
        """Return an array of some shape for each series, or for `only` one. One that has no fit gets NaN.

        `work` yields the numbers of some of a chunk's series, and their arrays.
        """
        panel = self.setup.panel
        found = np.full((panel.count if only is None else 1, *shape), np.nan)

        def store(chunk: Chunk) -> None:
            for series, values in work(chunk) if chunk.holds(only) else ():
                found[series if only is None else 0] = values

        self.visit(store, description)
        return found.reshape(*panel.shape, *shape) if only is None else found[0]

    def read(self) -> ReadReport:
        """Fill the `read_report` without fitting anything."""
        self.visit(lambda chunk: None, "Reading")
        return self.read_report

    def _read(self, i: int) -> _Read:
        if i in self._kept:
            return self._kept[i]
        read = read_chunks(self.setup, self._slices[i])
        if self._keeps:
            return self._kept.setdefault(i, read)
        units = [chunk.problem.units for chunk in read[0]]
        for chunk, own in zip(read[0], units, strict=True):
            self.check_unchanged(chunk.pools, own.scale)
        fingerprint = b"".join(own.scale.tobytes() + own.offsets.tobytes() for own in units)
        if self._fingerprints.setdefault(i, fingerprint) != fingerprint:
            raise InputError(_CHANGED)
        return read


def _cut(pools: Ints, weights: Ints, lengths: Ints) -> list[Ints]:
    """Cut pools into slices of about equal weight. Series of one length share algebra, and go together."""
    total = int(weights.sum())
    if total <= _CHUNK_VALUES:
        return [pools] if total else []
    order = np.argsort(lengths, kind="stable")
    slices = -(-total // _CHUNK_VALUES)
    slice_of_pool = (np.cumsum(weights[order]) - 1) // (total / slices)
    return np.split(pools[order], 1 + np.flatnonzero(np.diff(slice_of_pool)))


def fill(wholes: _Results, pools: Ints, parts: _Results) -> None:
    """Write the results of some pools into arrays that have a row for each pool of the batch."""
    for whole, part in zip(wholes, parts, strict=True):
        if isinstance(whole, Point):
            zeros = np.zeros(len(pools))  # for the partial autocorrelations that only other chunks have
            fill(list(whole.values()), pools, [cast(Point, part).get(name, zeros) for name in whole])
        elif part.shape[1:] == whole.shape[1:]:
            whole[pools] = part
        else:  # zeros stand for the terms that only other chunks have
            lacking = np.subtract(whole.shape, part.shape)[1:]
            whole[pools] = np.pad(np.asarray(part), [(0, 0), *((0, count) for count in lacking)])


def _is_quick(chunk: Chunk) -> bool:
    costs = (own_cost(source.sample.layout) for source in chunk.sources)
    return not (chunk.problem.expensive or chunk.problem.sampled) and sum(costs) < _QUICK


def _blas_for(chunk: Chunk) -> AbstractContextManager[None]:
    """Leave BLAS its threads only for complete series of one length, where the products are large."""
    large = (
        len(chunk.sources) == 1 and chunk.sources[0].sample.layout.stationary and not chunk.problem.sampled
    )
    return nullcontext() if large else one_blas_thread()
