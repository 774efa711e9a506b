"""The matrices that take a transformed series to its table. The host computes them once for each length.

Q is the periodogram times the inverse spectrum, plus z'Mz for the even and for the odd half z.
The matrices M at all nodes of the table span few dimensions, so a skeleton of them gives all the others.
Each of them also has a low rank, which makes z'Mz a product, a square and a signed sum.
"""

import threading
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy.linalg import qr, solve_triangular

from fbm_jax.arrays import Floats, Ints, pieces, total_bytes
from fbm_jax.likelihood.solvers.fourier.precision import Precision, precision
from fbm_jax.likelihood.whole_range import WholeRange

_CACHE_BYTES = 256 * 2**20
_NODES_AT_ONCE = 256  # bounds the memory
_PROBES = 80  # twice the size of the largest skeleton on one axis
_PROBES_A_NODE = 8  # of the second axis, if there is one
# A skeleton mixes matrices whose sizes differ by up to n², so past this it would cost some of eleven digits.
# A table on two axes has fewer to lose, and too many nodes to do without one.
_SKELETON_UP_TO = 2**13
# What is dropped from the skeleton, and from each of its matrices, relative to Q.
_TOLERANCES = {"float64": (1e-13, 1e-11), "float32": (1e-8, 1e-7)}
_TOLERANCES_ON_TWO_AXES = 1e-11, 1e-9


class Operators(NamedTuple):
    """All of the likelihood that depends on the length and the kernel alone.

    The last axis of all but `vectors` and `signs` runs over the table's nodes. Q is under T over its pole.

    Attributes:
        vectors: The skeleton's scaled eigenvectors, of shape (2, frequencies, rank × skeleton).
        signs: The signs of their eigenvalues, of shape (2, rank, skeleton).
        correction_weights: Takes z'Mz on the skeleton to its share of Q.
        power_weights: Takes the periodogram to the rest of Q.
        mean_weights: Takes the even half to m.
        drift_fields: See `WholeRange.drift_fields`. They stay in float64.
    """

    vectors: Floats
    signs: Floats
    correction_weights: Floats
    power_weights: Floats
    mean_weights: Floats
    drift_fields: Floats


def _key(n: int, whole: WholeRange, dtype: np.dtype) -> tuple[object, ...]:
    return n, whole.kernel, dtype


@cached(LRUCache(_CACHE_BYTES, getsizeof=total_bytes), key=_key, lock=threading.Lock())
def operators_for(n: int, whole: WholeRange, dtype: np.dtype) -> Operators:
    """Return the operators for n increments. They are computed in float64 and rounded to `dtype`."""
    nodes = whole.nodes
    is_wide = whole.has_two_axes
    parts = [precision(n, whole.kernel, nodes.take(some)) for some in pieces(nodes.size, _NODES_AT_ONCE)]
    plan = parts[0].plan
    inverse = Precision._make(
        [*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)), plan]
    )
    skeleton_tolerance, rank_tolerance = _TOLERANCES_ON_TWO_AXES if is_wide else _TOLERANCES[dtype.name]

    # M is (columns × spectrum) @ correction @ its transpose. For white noise, z is as large as `white`.
    pole = whole.pole(nodes)
    white = np.sqrt(abs(plan.multiplicity))
    if is_wide or n <= _SKELETON_UP_TO:
        count = _PROBES_A_NODE * whole.axes[-1].nodes if is_wide else _PROBES
        probes = _probes(plan.columns * white[:, None], inverse, count) * pole[:, None]
        kept, weights = _skeleton(probes, skeleton_tolerance)
    else:
        kept = np.arange(nodes.size)
        weights = np.eye(nodes.size)
    typical = (white / np.sqrt(inverse.inverse_spectrum[kept]))[:, None, :, None]  # z for the node's own law
    columns = plan.columns * inverse.inverse_spectrum[kept, None, :, None]
    vectors, signs = _signed_roots(columns * typical, inverse.correction[kept], rank_tolerance)
    vectors *= np.sqrt(pole[kept, None, None, None]) / typical

    operators = Operators(
        vectors=vectors.transpose(1, 2, 3, 0).reshape(2, len(white), -1),
        signs=signs.transpose(1, 2, 0),
        correction_weights=weights,
        power_weights=inverse.inverse_spectrum.T * pole,
        mean_weights=inverse.mean_weights.T,
        drift_fields=whole.drift_fields(inverse.log_det, inverse.mean_variance, n),
    )
    rounded = Operators(*(np.ascontiguousarray(part, dtype) for part in operators))
    return rounded._replace(drift_fields=operators.drift_fields)


def _probes(columns: Floats, inverse: Precision, count: int) -> Floats:
    """Return each M's products with so many random pairs of vectors. They stand for it, so none is formed."""
    pairs = np.random.default_rng(0).standard_normal((2, 1, 2, count, columns.shape[1]))
    probes = np.empty((len(inverse.log_det), count))
    for some in pieces(len(probes), _NODES_AT_ONCE * _PROBES / count):
        left, right = pairs @ (columns * inverse.inverse_spectrum[some, None, :, None])
        probes[some] = (left @ inverse.correction[some] * right).sum(axis=(1, 3))
    return probes / np.sqrt(count)


def _skeleton(probes: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """Return a few of the rows, and weights that rebuild all from them."""
    sizes = np.maximum(np.linalg.norm(probes, axis=1), 1)
    triangle, order = qr(probes.T / sizes, mode="r", pivoting=True)
    rank = max(1, int((abs(triangle.diagonal()) > tolerance).sum()))
    weights = np.empty((rank, len(probes)))
    weights[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], weights * sizes / sizes[order[:rank], None]


def _signed_roots(columns: Floats, middle: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return few V and signs s for which V diag(s) V' is columns @ middle @ columns'."""
    basis, triangle = np.linalg.qr(columns)
    values, vectors = np.linalg.eigh(triangle @ middle @ triangle.mT)
    rank = max(1, (abs(values) > tolerance).sum(axis=-1).max())
    largest = np.argsort(-abs(values))[..., :rank]
    values = np.take_along_axis(values, largest, -1)
    vectors = basis @ np.take_along_axis(vectors, largest[..., None, :], -1)
    return vectors * np.sqrt(abs(values))[..., None, :], np.sign(values)
