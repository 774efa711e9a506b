"""Octaves of Fourier frequencies, each stood for by a few Chebyshev nodes.

Whatever depends on H is smooth in frequency, so its sum against the data over an octave equals
a sum over the octave's nodes. `gather` moves the data to the nodes and `spread` is its transpose.
"""

import threading
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import Array, Complexes, Floats, Ints, namespace
from fbm_jax.numerics import chebyshev

SINGLE_FREQUENCIES = 32  # the lowest ones are their own nodes
OCTAVE_NODES = 16  # interpolates to about 1e-13
_DIRECT_WIDTH = 2048  # wider bands go through blocks, so that no matrix is 16 times the data
_BLOCK = 256
_CACHE_BYTES = 64 * 2**20


class Band(NamedTuple):
    """The Fourier indices `start` to `stop`, and the matrices that take them to `nodes`."""

    start: int
    stop: int
    nodes: Floats
    projection: Floats | None = None
    block_projection: Floats | None = None


def _bytes(band: Band) -> int:
    return 2**16 + (0 if band.projection is None else band.projection.nbytes)  # the rest is under 2¹⁶


@cached(LRUCache(_CACHE_BYTES, getsizeof=_bytes), lock=threading.Lock())
def _band(start: int, stop: int) -> Band:
    width = stop - start
    if start == 1 or width <= OCTAVE_NODES:
        return Band(start, stop, np.arange(start, stop, dtype=float))
    unit = (chebyshev.nodes(OCTAVE_NODES) + 1) / 2
    if width <= _DIRECT_WIDTH:
        projection = chebyshev.lagrange(np.linspace(-1, 1, width), OCTAVE_NODES)
        return Band(start, stop, start + unit * (width - 1), projection)
    # A polynomial over the band is one of the same degree over each block, so two stages are exact.
    blocks = -(-width // _BLOCK)
    reach = blocks * _BLOCK - 1
    block_nodes = (_BLOCK * np.arange(blocks)[:, None] + unit * (_BLOCK - 1)).ravel()
    return Band(
        start=start,
        stop=stop,
        nodes=start + unit * reach,
        projection=chebyshev.lagrange(2 * block_nodes / reach - 1, OCTAVE_NODES),
        block_projection=chebyshev.lagrange(np.linspace(-1, 1, _BLOCK), OCTAVE_NODES),
    )


@lru_cache(maxsize=4)
def bands(n: int) -> list[Band]:
    """Return the bands that cover the Fourier indices 1 to n // 2."""
    last = n // 2
    edges = [0, min(SINGLE_FREQUENCIES, last)]
    while edges[-1] < last:
        edges.append(min(2 * edges[-1], last))
    return [_band(low + 1, high + 1) for low, high in pairwise(edges)]


def frequencies(n: int) -> Floats:
    """Return the angular frequency of each node."""
    return 2 * np.pi * np.concatenate([band.nodes for band in bands(n)]) / n


def gather(values: Array, n: int) -> Array:
    """Move real values, laid out like an `rfft` of n points, to the nodes.

    A frequency counts twice, for itself and its mirror image. The Nyquist frequency has none.
    """
    xp = namespace(values)
    shape = values.shape[:-1]
    if xp is np:  # one product for each band, where NumPy would loop over a stack
        values = values.reshape(-1, values.shape[-1])
    batch = values.shape[:-1]
    pieces = []
    for band in bands(n):
        piece = values[..., band.start : band.stop]
        if band.block_projection is not None:
            blocks = -(-piece.shape[-1] // _BLOCK)
            if short := -piece.shape[-1] % _BLOCK:
                piece = xp.pad(piece, [(0, 0)] * len(batch) + [(0, short)])
            piece = piece.reshape(*batch, blocks, _BLOCK) @ xp.asarray(band.block_projection, values.dtype)
            piece = piece.reshape(*batch, blocks * OCTAVE_NODES)
        if band.projection is not None:
            piece = piece @ xp.asarray(band.projection, dtype=values.dtype)
        pieces.append(piece)
    if n % 2 == 0:
        pieces[-1] = piece - values[..., -1:] * xp.asarray(_last_weights(band) / 2, dtype=values.dtype)
    gathered = 2 * xp.concatenate(pieces, axis=-1)
    return gathered.reshape(*shape, gathered.shape[-1])


def gather_waves(steps: Ints, n: int) -> Complexes:
    """Return `gather` of e^(−iωt) for each step t, without forming the waves.

    A wave is a coarse one, from block to block, times a fine one within each block.
    """

    def waves(indices: Ints) -> Complexes:
        return np.exp(-2j * np.pi / n * (steps[:, None] * indices % n))

    short = (waves(np.arange(0, _BLOCK, 16))[:, :, None] * waves(np.arange(16))[:, None]).reshape(-1, _BLOCK)
    pieces = []
    for band in bands(n):
        width = band.stop - band.start
        coarse = waves(np.arange(band.start, band.stop, _BLOCK))[:, :, None]
        if band.block_projection is None:
            piece = (coarse * short[:, None, :width]).reshape(len(steps), -1)[:, :width]
        else:
            piece = coarse * (short @ band.block_projection)[:, None]
            if rest := width % _BLOCK:
                piece[:, -1] = coarse[:, -1] * (short[:, :rest] @ band.block_projection[:rest])
            piece = piece.reshape(len(steps), -1)
        pieces.append(piece if band.projection is None else piece @ band.projection)
    if n % 2 == 0:
        pieces[-1] = pieces[-1] - waves(np.array([n // 2])) * _last_weights(band) / 2
    return 2 * np.concatenate(pieces, axis=-1)


def _last_weights(band: Band) -> Floats:
    """Return the weight of each node at the band's last frequency."""
    if band.projection is None:
        return (band.nodes == band.stop - 1).astype(float)
    if band.block_projection is None:
        return band.projection[-1]
    return band.block_projection[(band.stop - 1 - band.start) % _BLOCK] @ band.projection[-OCTAVE_NODES:]


def spread(values: np.ndarray, n: int) -> np.ndarray:
    """Interpolate values at the nodes to the layout of an `rfft`, with 0 at frequency zero."""
    batch, offset = values.shape[:-1], 0
    result = np.zeros((*batch, n // 2 + 1), dtype=values.dtype)
    for band in bands(n):
        piece = values[..., offset : offset + len(band.nodes)]
        offset += len(band.nodes)
        if band.projection is not None:
            piece = piece @ band.projection.T
        if band.block_projection is not None:
            piece = (piece.reshape(*batch, -1, OCTAVE_NODES) @ band.block_projection.T).reshape(*batch, -1)
        result[..., band.start : band.stop] = piece[..., : band.stop - band.start]
    return result
