"""The matrices that take a transformed series to its table. The host computes them once for each length.

Q is the periodogram times the inverse spectrum, plus z'M(H)z for the even and for the odd half z.
The matrices M(H) span few dimensions, so those at a few skeleton values of H give all the others.
Each of them also has a low rank, which makes z'Mz a product, a square and a signed sum.
"""

import threading
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy.linalg import qr, solve_triangular

from fbm_jax.arrays import Array, Floats, Ints, namespace, total_bytes
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.solvers.fourier.plan import plan_for
from fbm_jax.likelihood.solvers.fourier.precision import precision
from fbm_jax.likelihood.solvers.fourier.transform import Transformed
from fbm_jax.likelihood.whole_range import hurst_axis, panel_count, plain_table
from fbm_jax.numerics import chebyshev

_CACHE_BYTES = 128 * 2**20
_PROBES = 80  # twice the size of the largest skeleton
# A skeleton mixes matrices whose sizes differ by up to n², so past this it would cost digits.
_SKELETON_UP_TO = 2**13
# What is dropped from the skeleton, and from each of its matrices, relative to Q.
_TOLERANCES = {"float64": (1e-13, 1e-11), "float32": (1e-8, 1e-7)}


class Operators(NamedTuple):
    """All of the likelihood that depends on the length alone.

    The last axis of all but `vectors` and `signs` runs over the panels' Chebyshev coefficients.

    Attributes:
        vectors: The skeleton's scaled eigenvectors, of shape (2, nodes, rank × skeleton).
        signs: The signs of their eigenvalues, of shape (2, rank, skeleton).
        correction_weights: Takes z'Mz on the skeleton to its share of Q.
        power_weights: Takes the periodogram to the rest of Q.
        mean_weights: Takes the even half to m.
        log_det: The series of log det T.
        design_log_det: The series of log 1'T⁻¹1.
    """

    vectors: Floats
    signs: Floats
    correction_weights: Floats
    power_weights: Floats
    mean_weights: Floats
    log_det: Floats
    design_log_det: Floats


def tabulate(data: Transformed[Array], operators: Operators) -> Array:
    """Return the series of the `plain_table` of each series, whose sample mean must be zero."""
    xp = namespace(data.power)
    batch = data.mean.shape
    corrections = xp.zeros((), data.power.dtype)
    for half in range(2):
        signs = operators.signs[half]
        loadings = (data.halves[..., half, :] @ operators.vectors[half]).reshape(*batch, *signs.shape)
        corrections = corrections + (loadings * loadings * signs).sum(axis=-2)
    quadratic = data.power @ operators.power_weights + corrections @ operators.correction_weights
    mean = data.halves[..., 0, :] @ operators.mean_weights
    zeros = xp.zeros_like(mean)
    fields = quadratic, zeros + operators.log_det, zeros + operators.design_log_det, mean
    panels = len(operators.log_det) // HURST.nodes
    return xp.stack([field.reshape(*batch, panels, HURST.nodes) for field in fields], axis=-2)


@cached(LRUCache(_CACHE_BYTES, getsizeof=total_bytes), lock=threading.Lock())
def operators_for(n: int, dtype: np.dtype) -> Operators:
    """Return the operators for n increments. They are computed in float64 and rounded to `dtype`."""
    plan = plan_for(n)
    table = plain_table(hurst_axis(panel_count(n)), n)
    nodes = table.nodes(range(table.tiles), Point())
    inverse = precision(plan, table.kernel, nodes)
    skeleton_tolerance, rank_tolerance = _TOLERANCES[dtype.name]

    # M(H) is columns @ correction @ columns'. For white noise, z is as large as `white` at each node.
    columns = plan.columns * inverse.inverse_spectrum[:, None, :, None]
    white = np.sqrt(abs(plan.multiplicity))
    if n <= _SKELETON_UP_TO:
        kept, weights = _skeleton(columns * white[:, None], inverse.correction, skeleton_tolerance)
    else:
        kept = np.arange(nodes.size)
        weights = np.eye(nodes.size)
    typical = (white / np.sqrt(inverse.inverse_spectrum[kept]))[:, None, :, None]  # the same for fGn at H
    vectors, signs = _signed_roots(columns[kept] * typical, inverse.correction[kept], rank_tolerance)

    pole = table.kernel.pole(nodes, table.scales)
    operators = Operators(
        vectors=(vectors / typical).transpose(1, 2, 3, 0).reshape(2, len(white), -1),
        signs=signs.transpose(1, 2, 0),
        correction_weights=_to_series(weights * pole),
        power_weights=_to_series(inverse.inverse_spectrum.T * pole),
        mean_weights=_to_series(inverse.mean_weights.T),
        log_det=_to_series(inverse.log_det - table.pole_order * np.log(pole)),
        design_log_det=_to_series(-np.log(inverse.mean_variance)),
    )
    return Operators(*(np.ascontiguousarray(part, dtype) for part in operators))


def _skeleton(columns: Floats, middle: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """Return a few of the matrices columns @ middle @ columns', and weights that rebuild all from them."""
    # Each matrix is stood for by its products with random pairs of vectors, so none is ever formed.
    left, right = np.random.default_rng(0).standard_normal((2, 1, 2, _PROBES, columns.shape[2])) @ columns
    probes = (left @ middle * right).sum(axis=(1, 3)) / np.sqrt(_PROBES)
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


def _to_series(values: Floats) -> Floats:
    """Take values at every panel's nodes, on the last axis, to Chebyshev coefficients."""
    return (values.reshape(-1, HURST.nodes) @ chebyshev.to_coefficients(HURST.nodes).T).reshape(values.shape)
