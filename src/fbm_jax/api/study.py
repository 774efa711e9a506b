"""Running a computation over a whole batch, a chunk at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from fbm_jax.api.chunk import Chunk, Model, read_chunk
from fbm_jax.api.progress import progress
from fbm_jax.data.increments import Refusal
from fbm_jax.errors import InputError
from fbm_jax.estimation.problem import Problem

Fields: TypeAlias = Mapping[str, np.ndarray]

_CHUNK_VALUES = 2**21
_SERIES_OVERHEAD = 384  # what a series' transform and tiles weigh, counted in values
_NOISE_OVERHEAD = 4096
_KEPT_VALUES = 2**25  # a batch up to this size keeps its chunks for later questions
_MOST_THREADS = 8
_DEVICE_ROUNDING = 1e-6


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Study:
    """A model's chunks, or those of `only` some pools. The first pass finds which series can be fitted."""

    def __init__(self, model: Model, only: np.ndarray | None = None) -> None:
        self.model, lengths = model, model.panel.lengths
        pools = np.arange(len(model.pools)) if only is None else only
        overhead = _NOISE_OVERHEAD if model.noise else _SERIES_OVERHEAD
        weights = (lengths[model.pools[pools]] + overhead).sum(axis=1)
        total, self._slices = int(weights.sum()), [pools]
        if total > _CHUNK_VALUES:  # series of one length share their algebra, so they go together
            order = np.argsort(lengths[model.pools[pools, 0]], kind="stable")
            chunk = (np.cumsum(weights[order]) - 1) // (total / -(-total // _CHUNK_VALUES))
            self._slices = np.split(pools[order], 1 + np.flatnonzero(np.diff(chunk)))
        self._keep = total <= _KEPT_VALUES or len(self._slices) == 1
        self._chunks: dict[int, Chunk] = {}
        self._fingerprints: dict[int, bytes] = {}
        self._device_scales: np.ndarray | None = None
        self.refusals: dict[int, Refusal] = {}
        self.counts, self.gaps = np.zeros((2, model.panel.count), dtype=int)

    def detach(self) -> None:
        """Copy the data if the chunks would be kept. It is for a first pass that reads no chunks."""
        if self._keep:
            self.model = replace(self.model, panel=self.model.panel.detached())

    def adopt(self, part: "Study", scales: np.ndarray) -> None:
        """Count as done a first pass that a device made.

        `scales` has each series' `Problem.scale`, or NaN for those that the device left to `part`.
        """
        self.refusals, self.gaps, self._device_scales = part.refusals, part.gaps, scales
        self.counts = np.where(np.isnan(scales), part.counts, self.model.complete_steps)

    def chunks(self) -> Iterator[Chunk]:
        """Yield each chunk in turn."""
        return (self._chunk(i) for i in range(len(self._slices)))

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
        def finish(chunk: Chunk) -> tuple[Chunk, Fields]:
            return chunk, work(chunk.problem, chunk) if chunk.problem else {}

        def start(i: int) -> tuple[Chunk, Fields | None]:
            chunk = self._chunk(i)
            # Slow chunks are left to the calling thread, where Ctrl-C reaches them.
            layouts = [source.sample.layout for source in chunk.sources]
            return (
                finish(chunk)
                if len(layouts) <= 2 and all(one.edges is None for one in layouts)
                else (chunk, None)
            )

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(cores, _MOST_THREADS, len(self._slices))
        if threads == 1 or self.model.noise or self.model.panel.lengths.max() > _CHUNK_VALUES:
            yield from (finish(self._chunk(i)) for i in range(len(self._slices)))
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

    def _chunk(self, i: int) -> Chunk:
        if i in self._chunks:
            return self._chunks[i]
        chunk = read_chunk(self.model, self._slices[i])
        if self._keep:
            self._chunks[i] = chunk
        elif self._has_changed(i, chunk):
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

    def _has_changed(self, i: int, chunk: Chunk) -> bool:
        problem = chunk.problem
        scales = self._device_scales
        if (
            problem
            and scales is not None
            and (abs(problem.scale / scales[chunk.pools] - 1) > _DEVICE_ROUNDING).any()
        ):
            return True
        fingerprint = problem.scale.tobytes() + problem.offsets.tobytes() if problem else b""
        return self._fingerprints.setdefault(i, fingerprint) != fingerprint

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
