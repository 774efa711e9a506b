"""Running a computation over a whole batch, a chunk at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from fbm_jax.api.chunk import Chunk, Model, read_chunk
from fbm_jax.api.progress import progress
from fbm_jax.data.increments import Refusal
from fbm_jax.errors import InputError
from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood.sharded import default_devices

Fields: TypeAlias = Mapping[str, np.ndarray]

_CHUNK_VALUES = 2**21
_SERIES_OVERHEAD = 384  # what a series' transform and tiles weigh, counted in values
_NOISE_OVERHEAD = 4096
_KEPT_VALUES = 2**25  # a batch up to this size keeps its chunks for later questions
_MOST_THREADS = 8
_WORTH_A_DEVICE = 2**18  # values; a smaller batch is done before XLA would have compiled


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Study:
    """A model's chunks. The first pass also finds which series can be fitted."""

    def __init__(self, model: Model, devices: Any = None) -> None:
        self.model, lengths = model, model.panel.lengths
        self._devices = None if devices is None else tuple(devices)
        self._large = model.panel.count > 1 and lengths.sum() >= _WORTH_A_DEVICE
        weights = (lengths[model.pools] + (_NOISE_OVERHEAD if model.noise else _SERIES_OVERHEAD)).sum(axis=1)
        total, self._slices = int(weights.sum()), [np.arange(len(weights))]
        if total > _CHUNK_VALUES:  # series of one length share their algebra, so they go together
            order = np.argsort(lengths[model.pools[:, 0]], kind="stable")
            chunk = (np.cumsum(weights[order]) - 1) // (total / -(-total // _CHUNK_VALUES))
            self._slices = np.split(order, 1 + np.flatnonzero(np.diff(chunk)))
        self._keep = total <= _KEPT_VALUES or len(self._slices) == 1
        self._chunks: dict[int, Chunk] = {}
        self._fingerprints: dict[int, bytes] = {}
        self.refusals: dict[int, Refusal] = {}
        self.counts, self.gaps = np.zeros((2, model.panel.count), dtype=int)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_devices": None}

    def chunks(self) -> Iterator[Chunk]:
        """Yield each chunk in turn."""
        devices = self._choose_devices()
        return (self._chunk(i, devices) for i in range(len(self._slices)))

    def map(self, work: Callable[[Problem], Fields], description: str) -> dict[str, np.ndarray]:
        """Join the fields that `work` returns for each chunk. A pool that cannot be fitted gets NaN."""
        return self.map_chunks(lambda problem, _: work(problem), description)

    def map_chunks(self, work: Callable[[Problem, Chunk], Fields], description: str) -> dict[str, np.ndarray]:
        """Do the same for work that needs to know which pools it has."""
        joined: dict[str, np.ndarray] = {}
        with progress(description, len(self._slices)) as advance, closing(self._results(work)) as results:
            for chunk, fields in results:
                for name, values in fields.items():
                    if len(chunk.pools) == len(self.model.pools) == 1:
                        joined[name] = values.astype(float)
                        continue
                    if name not in joined:
                        joined[name] = np.full((len(self.model.pools), *values.shape[1:]), np.nan)
                    joined[name][chunk.pools] = values
                advance()
        if not joined and not self.model.shape:
            raise InputError(self.refusals[min(self.refusals)].message)
        return joined

    def _results(self, work: Callable[[Problem, Chunk], Fields]) -> Any:
        devices = self._choose_devices()

        def finish(chunk: Chunk) -> tuple[Chunk, Fields]:
            return chunk, work(chunk.problem, chunk) if chunk.problem else {}

        def start(i: int) -> tuple[Chunk, Fields | None]:
            chunk = self._chunk(i, devices)
            # Slow chunks are left to the calling thread, where Ctrl-C reaches them.
            layouts = [source.sample.layout for source in chunk.sources]
            return (
                finish(chunk)
                if len(layouts) <= 2 and all(one.edges is None for one in layouts)
                else (chunk, None)
            )

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(cores, _MOST_THREADS, len(self._slices))
        if threads == 1 or devices or self.model.noise or self.model.panel.lengths.max() > _CHUNK_VALUES:
            yield from (finish(self._chunk(i, devices)) for i in range(len(self._slices)))
            return
        pool, waiting = ThreadPoolExecutor(threads), deque[Future[tuple[Chunk, Fields | None]]]()
        try:
            with _blas().limit(limits=1, user_api="blas"):  # the chunks already fill the cores
                for i in range(len(self._slices) + threads):
                    if i < len(self._slices):
                        waiting.append(pool.submit(start, i))
                    if i >= threads:
                        chunk, fields = waiting.popleft().result()
                        yield finish(chunk) if fields is None else (chunk, fields)
        finally:
            pool.shutdown(cancel_futures=True)

    def _choose_devices(self) -> tuple[Any, ...]:
        if self._devices is not None:
            return self._devices
        return default_devices() if self._large else ()

    def _chunk(self, i: int, devices: tuple[Any, ...]) -> Chunk:
        if i in self._chunks:
            return self._chunks[i]
        chunk = read_chunk(self.model, self._slices[i], devices)
        if self._keep:
            self._chunks[i] = chunk
        else:
            problem = chunk.problem
            fingerprint = problem.scale.tobytes() + problem.offsets.tobytes() if problem else b""
            if self._fingerprints.setdefault(i, fingerprint) != fingerprint:
                raise InputError(
                    "The data have changed since they were fitted. A batch this large is not copied."
                )
        self.refusals.update((int(refusal.series), refusal) for refusal in chunk.refusals)
        for source in chunk.sources:
            layout = source.sample.layout
            self.counts[source.series] = layout.count
            between = 0 if source.rows is None else source.rows[-1] - source.rows[0] + 1 - len(source.rows)
            self.gaps[source.series] = (
                between if layout.grid_size is None else layout.grid_size - layout.count
            )
        return chunk

    @property
    def present(self) -> np.ndarray:
        """Which series were fitted."""
        present = np.ones(self.model.panel.count, dtype=bool)
        if self.refusals:
            present[list(self.refusals)] = False
        return present

    def by_pool(self, values: np.ndarray | None, *tail: int) -> Any:
        """Give values with a row for each pool the batch's shape. One pool gives a scalar."""
        if values is None:
            return np.full((*self.model.shape, *tail), np.nan)[()]
        return values.reshape((*self.model.shape, *values.shape[1:]))[()]

    def by_series(self, values: np.ndarray | None, *tail: int) -> Any:
        """Do the same for values with the leading axes (pool, seat)."""
        panel = self.model.panel
        result = np.full((panel.count, *(tail if values is None else values.shape[2:])), np.nan)
        if values is not None:
            result[self.model.pools] = values
            result[~self.present] = np.nan
        return result.reshape((*panel.shape, *result.shape[1:]))[()]

    def spread_over_series(self, values: Any) -> np.ndarray:
        """Return a flat array that gives each series its pool's value."""
        values = np.ravel(values)
        result = np.empty(self.model.panel.count, dtype=values.dtype)
        result[self.model.pools] = values[:, None]
        return result
