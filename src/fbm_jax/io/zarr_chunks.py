"""The chunks that a Zarr array lacks. Zarr reads its fill value in their index, and says nothing."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from zarr.codecs import ShardingCodec

_ABSENT = 2**64 - 1  # a shard's index has this for the offset and the length of a chunk that it lacks
_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4


def absent_chunks(folder: Path) -> tuple[int, int, np.ndarray]:
    """Return how many chunks the array in a folder lacks, of how many, and its fill value."""
    import zarr
    from zarr.codecs import ShardingCodec

    array = zarr.open_array(folder, mode="r")
    grid = _counts(array.shape, array.chunks)
    per_file = _counts(array.shards or array.chunks, array.chunks)
    shards = [codec for codec in getattr(array.metadata, "codecs", ()) if isinstance(codec, ShardingCodec)]
    stored = 0
    for index in np.ndindex(_counts(grid, per_file)):
        file = folder / array.metadata.encode_chunk_key(index)
        if not file.is_file():
            continue
        if array.shards is None:
            stored += 1
        else:  # a shard may reach past the array's edge
            within = tuple(map(slice, np.subtract(grid, np.multiply(index, per_file))))
            stored += int(_stored_in_shard(file, shards[0], per_file)[within].sum())
    fill = np.array([array.fill_value or 0], array.dtype)
    return math.prod(grid) - stored, math.prod(grid), fill


def _counts(shape: tuple[int, ...], piece: tuple[int, ...]) -> tuple[int, ...]:
    """Return how many pieces cover each axis."""
    return tuple(-(-length // size) for length, size in zip(shape, piece, strict=True))


def _stored_in_shard(file: Path, codec: "ShardingCodec", shape: tuple[int, ...]) -> np.ndarray:
    """Return which of its chunks a shard has, by the index at its start or its end."""
    size = _ENTRY_BYTES * math.prod(shape)
    checksums = sum(one.to_dict()["name"] == "crc32c" for one in codec.index_codecs)
    with file.open("rb") as shard:
        if codec.to_dict()["configuration"]["index_location"] == "end":  # type: ignore[index, call-overload]
            shard.seek(-size - _CHECKSUM_BYTES * checksums, os.SEEK_END)
        index = np.frombuffer(shard.read(size), np.uint64)
    return index.reshape(*shape, 2)[..., 0] != _ABSENT
