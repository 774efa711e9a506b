"""Complete series to their `WholeRange` table, by the `Operators` of their length. It runs on JAX too.

The operators give the product a'T⁻¹b of any two series at every node, with the drift's share taken out.
So the regression on covariates is a small system at each node, whose matrix all series share.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, namespace
from fbm_jax.likelihood.operators import Operators
from fbm_jax.likelihood.solvers.fourier.bands import gather
from fbm_jax.likelihood.solvers.fourier.transform import rfft_parts, transform_coefficients
from fbm_jax.likelihood.whole_range import WholeRange
from fbm_jax.numerics.triangular import inverse_root
from fbm_jax.series.covariates import COLLINEAR

_ROUNDING = 16  # a column that keeps no more than so many ulps of its values has nothing of its own


class _Spectra(NamedTuple):
    """Some series, as the operators read them.

    Attributes:
        real: The real part of their `rfft`.
        imag: Its imaginary part.
        power: Their periodograms, gathered to the frequency nodes.
        loadings: Those of each half on `Operators.vectors`, of shape (..., rank, skeleton).
        means: m at each node of the table.
    """

    real: EitherArray
    imag: EitherArray
    power: EitherArray
    loadings: tuple[EitherArray, ...]
    means: EitherArray


class Covariates(NamedTuple):
    """What the regression on k covariates needs of them. Any leading axes broadcast with the series'.

    Attributes:
        columns: Their increments (k, n), orthogonal to the drift and each other, with a mean square of 1.
        rotation: Takes the coefficients of those to the drift's and the given covariates', (1 + k, k).
        spectra: Those of the `columns`.
        root: An upper triangular root (k, k, node) of the covariance of their coefficients.
        factor: The last k columns of `Gls.factor`, of shape (1 + k, k, node).
    """

    columns: EitherArray
    rotation: EitherArray
    spectra: _Spectra
    root: EitherArray
    factor: EitherArray


def prepare(increments: EitherArray, sizes: EitherArray, operators: Operators) -> Covariates:
    """Return covariates, given their increments (..., k, n) and the size to which each one's values reach.

    One that adds nothing to the drift and to those before it makes the rotation and the factor NaN.
    """
    xp = namespace(increments)
    columns, rotation = orthogonalised(increments, sizes)
    spectra = _spectra(xp.where(xp.isfinite(columns), columns, 0), operators)
    root = inverse_root(_products(spectra, _with_axis(spectra), columns.shape[-1], operators))
    # At each node the drift takes up a share of each column, which a coefficient of that column moves.
    is_drift = np.arange(rotation.shape[-2])[:, None, None] == 0
    moves = rotation[..., None] - is_drift * spectra.means[..., None, :, :]
    factor = (moves[..., None, :] * root[..., None, :, :, :]).sum(axis=-3)
    return Covariates(columns, rotation, spectra, root, factor)


def regress_out(x: EitherArray, covariates: Covariates) -> tuple[EitherArray, EitherArray]:
    """Return centred series less their least squares fit, and that fit's drift and other coefficients."""
    xp = namespace(x)
    slopes = xp.einsum("...n,...kn->...k", x, covariates.columns) / x.shape[-1]
    rest = x - xp.einsum("...k,...kn->...n", slopes, covariates.columns)
    is_rounding = abs(rest).max(axis=-1) <= _ROUNDING * xp.finfo(x.dtype).eps * abs(x).max(axis=-1)
    return rest * ~is_rounding[..., None], (covariates.rotation * slopes[..., None, :]).sum(axis=-1)


def tabulate(
    x: EitherArray, covariates: Covariates | None, whole: WholeRange, operators: Operators
) -> EitherArray:
    """Return `WholeRange.to_table` of each series, whose sample mean must be zero."""
    data = _spectra(x, operators)
    pairs = zip(data.loadings, operators.signs, strict=True)
    corrections = sum((loadings * loadings * signs).sum(axis=-2) for loadings, signs in pairs)
    quadratic = data.power @ operators.power_weights + corrections @ operators.correction_weights
    coefficients = data.means[..., None, :]
    if covariates is not None:
        products = _products(data, covariates.spectra, x.shape[-1], operators)
        explained = (covariates.root * products[..., None, :]).sum(axis=-3)
        quadratic = quadratic - (explained * explained).sum(axis=-2)
        is_drift = np.arange(1 + whole.covariates)[:, None] == 0
        coefficients = is_drift * coefficients + (covariates.factor * explained[..., None, :, :]).sum(axis=-2)
    return whole.to_table(quadratic, coefficients)


def _spectra(x: EitherArray, operators: Operators) -> _Spectra:
    real, imag = rfft_parts(x)
    _, halves, power = transform_coefficients(real, imag, x.shape[-1])
    shape = (*x.shape[:-1], *operators.signs.shape[1:])
    loadings = tuple((halves[..., half, :] @ operators.vectors[half]).reshape(shape) for half in range(2))
    return _Spectra(real, imag, power, loadings, halves[..., 0, :] @ operators.mean_weights)


def _with_axis(spectra: _Spectra) -> _Spectra:
    """Return columns (..., k) as (..., 1, k), so that each of them meets them all."""
    real, imag, power, loadings, means = spectra
    each = np.s_[..., None, :, :]
    return _Spectra(
        real[each], imag[each], power[each], tuple(one[*each, :] for one in loadings), means[each]
    )


def _products(series: _Spectra, columns: _Spectra, n: int, operators: Operators) -> EitherArray:
    """Return the product of each series with each of its columns, of shape (..., k, node)."""
    cross = series.real[..., None, :] * columns.real + series.imag[..., None, :] * columns.imag
    halves = zip(series.loadings, columns.loadings, operators.signs, strict=True)
    corrections = sum((own[..., None, :, :] * (other * signs)).sum(axis=-2) for own, other, signs in halves)
    return gather(cross, n) / n @ operators.power_weights + corrections @ operators.correction_weights


def orthogonalised(increments: EitherArray, sizes: EitherArray) -> tuple[EitherArray, EitherArray]:
    """Return `Covariates.columns` and `rotation`, by Gram and Schmidt's method, which needs no LAPACK."""
    xp = namespace(increments)
    k = increments.shape[-2]
    units = xp.where(sizes > 0, sizes, 1)[..., None]
    columns = increments / units
    means = columns.mean(axis=-1, keepdims=True)
    least = xp.maximum(COLLINEAR * _norms(columns), _ROUNDING * xp.finfo(columns.dtype).eps)
    columns = columns - means
    # Each row says which mix of the drift and the given covariates its column is.
    mixes = xp.concatenate([-means, np.eye(k, dtype=columns.dtype) / units], axis=-1)
    for j in range(k):
        column, mix = columns[..., j : j + 1, :], mixes[..., j : j + 1, :]
        slopes = (columns * column).mean(axis=-1, keepdims=True) / _norms(column) ** 2
        slopes = slopes * (np.arange(k)[:, None] > j)
        columns, mixes = columns - slopes * column, mixes - slopes * mix
    norms = xp.where(_norms(columns) > least, _norms(columns), xp.nan)
    columns = columns / norms
    return columns - columns.mean(axis=-1, keepdims=True), (mixes / norms).mT


def _norms(rows: EitherArray) -> EitherArray:
    return (rows * rows).mean(axis=-1, keepdims=True) ** 0.5
