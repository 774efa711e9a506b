"""Dask arrays in chunks of a bounded size that hold whole series."""

import math
import sys
import tempfile
import weakref
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks

from fbm_jax.runtime import scratch

CHUNK_VALUES = 2**23  # a task's memory peaks at about ten times these in float32
_CELL_OVERHEAD = 384  # what a cell's results and bookkeeping weigh, counted in values
_HELD_VALUES = 2**25  # more than these are regrouped on disk


def chunk_sizes(y: xr.Variable, whole: Sequence[Hashable]) -> dict[Hashable, int]:
    """Return the user's own chunk sizes, with the `whole` dimensions in one piece, cut down to the bound."""
    sizes = {dim: y.sizes[dim] if dim in whole else max(own) for dim, own in y.chunksizes.items()}
    *cells, length = sizes.values()
    parts = -(-math.prod(cells) * (length + _CELL_OVERHEAD) // CHUNK_VALUES)
    for dim in sizes:  # the slowest axis first, since its slices are contiguous
        if dim not in whole and parts > 1:
            own = sizes[dim]
            sizes[dim] = max(sizes[dim] // parts, 1)
            sizes[dim] = -(-own // -(-own // sizes[dim]))  # as many pieces, but even ones
            parts = -(-parts * sizes[dim] // own)
    return sizes


def rechunked(array: xr.Variable, sizes: Mapping[Hashable, int]) -> da.Array:
    """Return a variable's values in chunks of those sizes, without ever holding much of them."""
    chunks = normalize_chunks(tuple(sizes.get(dim, -1) for dim in array.dims), array.shape)
    if array.chunks is None:
        return da.from_array(array.to_numpy(), chunks)
    source: da.Array = array.data
    joined = [max(max(new), max(old)) for new, old in zip(chunks, source.chunks, strict=True)]
    if math.prod(joined) <= max(_HELD_VALUES, math.prod(source.chunksize)):
        return source.rechunk(chunks, method="tasks")
    # Every new chunk needs a piece of many old ones, and plain tasks would keep all those in memory.
    return source.rechunk(chunks, method="p2p") if has_cluster() else _through_disk(source, chunks)


def has_cluster() -> bool:
    """Return whether Dask would compute on a `dask.distributed` client."""
    if "distributed" not in sys.modules:
        return False
    return isinstance(getattr(dask.base.get_scheduler(), "__self__", None), sys.modules["distributed"].Client)


class _Folder:
    """A temporary folder that is made on first use, and goes when the graph that refers to it does."""

    def __init__(self) -> None:
        parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.path = Path(parent).absolute() / f"fbm-jax-{uuid4().hex}"
        scratch.register(self.path)
        weakref.finalize(self, scratch.remove, self.path)

    def __dask_tokenize__(self) -> Path:
        return self.path


def _through_disk(source: da.Array, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """Save every chunk as it comes, and then read each new one out of those files."""
    # Chunks of one time step each would make for very many small reads.
    together = max(CHUNK_VALUES // int(math.prod(source.chunksize)), 1)
    times = source.chunks[-1]
    merged = tuple(sum(times[i : i + together]) for i in range(0, len(times), together))
    source = source.rechunk({-1: merged}, method="tasks")
    saved = da.map_blocks(_save, source, _Folder(), chunks=(1,) * source.ndim, meta=np.empty(0, object))
    pieces = saved.rechunk(-1, method="tasks").to_delayed().item()
    return da.map_blocks(_gather, pieces, chunks=chunks, dtype=source.dtype, meta=np.empty(0, source.dtype))


def _save(block: np.ndarray, folder: _Folder, block_info: dict) -> np.ndarray:
    """Save a chunk. Return a cell with its path, and its start and stop along each axis."""
    scratch.make_folder(folder.path)
    path = folder.path / f"{'-'.join(map(str, block_info[0]['chunk-location']))}.npy"
    draft = path.with_stem(uuid4().hex)  # another computation of the same graph may be reading
    np.save(draft, np.ascontiguousarray(block))
    result = np.empty((1,) * block.ndim, object)
    result.flat[0] = draft.replace(path), np.array(block_info[0]["array-location"])
    return result


def _gather(pieces: np.ndarray, block_info: dict) -> np.ndarray:
    bounds = np.array(block_info[None]["array-location"])
    block = np.empty(block_info[None]["chunk-shape"], block_info[None]["dtype"])
    for path, own in pieces.flat:
        starts, ends = np.maximum(bounds[:, 0], own[:, 0]), np.minimum(bounds[:, 1], own[:, 1])
        if (starts < ends).all():
            there = tuple(map(slice, starts - own[:, 0], ends - own[:, 0]))
            here = tuple(map(slice, starts - bounds[:, 0], ends - bounds[:, 0]))
            block[here] = np.load(path, mmap_mode="r")[there]
    return block
