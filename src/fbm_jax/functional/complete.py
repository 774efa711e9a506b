"""The tables of complete series of equal steps, on the host or in traced code."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray, Floats, namespace, pieces
from fbm_jax.functional.blocks import in_blocks
from fbm_jax.functional.isolation import differentiable_where
from fbm_jax.likelihood.operators import operators_for
from fbm_jax.likelihood.tabulation import Covariates, prepare, regress_out, tabulate
from fbm_jax.likelihood.whole_range import WholeRange
from fbm_jax.series import kinds
from fbm_jax.series.increments import ROUNDING, rounding_of
from fbm_jax.series.kinds import Kind

_VALUES_A_BLOCK = 2**19  # keeps the temporaries in the processor's cache


class Tables(NamedTuple):
    """Those fields of a `Compressed`. The `design_table` has no leading axes if all series share it."""

    offset: EitherArray
    beta_offset: EitherArray
    scale: EitherArray
    table: EitherArray
    design_table: EitherArray = None


class Form(NamedTuple):
    """What is static in making the tables: how to read the values, their n increments and the precision."""

    kind: Kind
    n: int
    whole: WholeRange
    dtype: np.dtype


def weight(form: Form) -> int:
    """Return about how many numbers are worked on for each series."""
    return (form.n + 8 * form.whole.nodes.size) * (1 + form.whole.covariates // 4)


def on_host(y: np.ndarray, origin: Floats | None, exog: Floats | None, form: Form) -> Tables:
    """Return the tables of NumPy's series as JAX's arrays. They are made in float64, and then rounded."""
    exact = form._replace(dtype=np.dtype(float))
    y, origin = _one_batch(y, origin, exog)
    batch = y.shape[:-1]
    count = math.prod(batch)
    y = y.reshape(count, y.shape[-1])
    origin = None if origin is None else origin.ravel()
    own_exog = None
    if exog is not None and exog.ndim > 2:
        own_exog = np.broadcast_to(exog, batch + exog.shape[-2:]).reshape(count, *exog.shape[-2:])

    def summarise(some: slice) -> Tables:
        covariates, design = shared or _design(None if own_exog is None else own_exog[some], exact)
        tables = _summarise(y[some], None if origin is None else origin[some], covariates, exact)
        return tables if shared else tables._replace(design_table=design)

    def join(*blocks: Floats) -> Floats:
        return np.concatenate(blocks, dtype=form.dtype).reshape(batch + blocks[0].shape[1:])

    with np.errstate(all="ignore"):
        shared = _design(exog, exact) if own_exog is None else None
        blocks = map(summarise, pieces(max(count, 1), _rows_a_block(form)))
        tables = jax.tree.map(join, *blocks)
    return jax.device_put(tables._replace(design_table=shared[1].astype(form.dtype)) if shared else tables)


def traced(y: EitherArray, origin: jax.Array | None, exog: EitherArray, form: Form) -> Tables:
    """Return the tables if any array is JAX's. NumPy's series and covariates are prepared in float64."""
    if isinstance(y, np.ndarray) and form.kind != "increments":
        y, origin = _differenced(y, origin, form), None
        exog = None if exog is None else covariate_increments(exog, form)[0].mT
        form = form._replace(kind="increments")
    y = jnp.asarray(y)
    if not isinstance(exog, np.ndarray):
        return _with_design(y, origin, exog, form)
    with np.errstate(all="ignore"):
        covariates, design = jax.tree.map(lambda part: part.astype(form.dtype), _design(exog, form))
    return _given_design(y, origin, covariates, form)._replace(design_table=jnp.asarray(design))


def _differenced(y: np.ndarray, origin: jax.Array | None, form: Form) -> jax.Array:
    """Return the increments of NumPy's paths, of which only the one from a traced origin is rounded first."""
    with np.errstate(all="ignore"):
        later = jnp.asarray(kinds.increments(y.astype(float), form.kind), form.dtype)
    if origin is None:
        return later
    later, origin = _one_batch(later, origin, None)
    start = jnp.broadcast_to(jnp.asarray(y[..., :1], form.dtype), (*origin.shape, 1))
    return jnp.concatenate([kinds.increments(kinds.with_origin(start, origin), form.kind), later], axis=-1)


@partial(jax.jit, static_argnames="form")
def _with_design(y: jax.Array, origin: jax.Array | None, exog: jax.Array | None, form: Form) -> Tables:
    with jax.default_matmul_precision("highest"):
        covariates, design = _design(None if exog is None else exog.astype(form.dtype), form)
    return _given_design(y, origin, covariates, form)._replace(design_table=jnp.asarray(design, form.dtype))


@partial(jax.jit, static_argnames="form")
def _given_design(
    y: jax.Array, origin: jax.Array | None, covariates: Covariates | None, form: Form
) -> Tables:
    def summarise(block: tuple[jax.Array, jax.Array | None], covariates: Covariates | None) -> Tables:
        return _summarise(*block, covariates, form)

    columns = None if covariates is None else covariates.columns
    common_axes = 0 if columns is None else columns.ndim - 2
    series = _one_batch(y, origin, columns)
    return in_blocks(summarise, series, covariates, _rows_a_block(form), own_axes=1, common_axes=common_axes)


def _rows_a_block(form: Form) -> int:
    least = 32 if form.whole.has_two_axes else 8  # each block reads all the operators
    return max(least, _VALUES_A_BLOCK // weight(form))


def _one_batch(y: EitherArray, origin: EitherArray, exog: EitherArray) -> tuple[EitherArray, EitherArray]:
    """Broadcast the series and their origins to one batch, which takes in the covariates' too."""
    xp = namespace(y)
    if exog is not None and exog.ndim > 2:
        y = xp.broadcast_arrays(y, exog[..., :1, 0])[0]
    if origin is None:
        return y, None
    origins = xp.broadcast_arrays(origin, y[..., 0])[0]
    return xp.broadcast_arrays(y, origins[..., None])[0], origins


def _design(exog: EitherArray, form: Form) -> tuple[Covariates | None, EitherArray]:
    """Return the covariates (..., values, k) as the regression needs them, and the design's table."""
    operators = operators_for(form.n, form.whole, form.dtype)
    if exog is None:
        return None, form.whole.design_series(operators.drift_fields, None)
    covariates = prepare(*covariate_increments(exog, form), operators)
    return covariates, form.whole.design_series(operators.drift_fields, covariates.factor)


def covariate_increments(exog: EitherArray, form: Form) -> tuple[EitherArray, EitherArray]:
    """Return the increments (..., k, n) of covariates, and the size to which each one's values reach."""
    columns = exog.mT
    if form.kind != "increments":
        if columns.shape[-1] == form.n:  # they are 0 at an origin
            columns = kinds.with_origin(columns, namespace(exog).zeros_like(columns[..., 0]))
        columns = kinds.increments(columns, "path")
    return columns, abs(exog).max(axis=-2)


def _summarise(y: EitherArray, origin: EitherArray, covariates: Covariates | None, form: Form) -> Tables:
    """Return all but the design's table."""
    xp = namespace(y)
    values = kinds.with_origin(xp.asarray(y, form.dtype), origin)
    if xp is not np:
        is_finite = jnp.isfinite(kinds.increments(values, form.kind)).all(axis=-1, keepdims=True)
        values = differentiable_where(is_finite, values)
    x = kinds.increments(values, form.kind)
    offset = x.mean(axis=-1)
    x = x - offset[..., None]
    beta_offset = None
    if covariates is not None:
        x, fit = regress_out(xp.where(xp.isfinite(offset)[..., None], x, 0), covariates)
        offset, beta_offset = offset + fit[..., 0], fit[..., 1:]
    fixed = (lambda array: array) if xp is np else jax.lax.stop_gradient
    scale = _root_mean_square(fixed(x))  # any unit gives the same answer, so it has no derivative
    is_constant = scale <= _rounding(fixed(values), y.dtype, form)
    scale = xp.where(is_constant, 1, scale)
    x = (x - fixed(x) * is_constant[..., None]) / scale[..., None]
    if xp is not np:  # a batched FFT may work on two series at once, and pass a NaN between them
        x = xp.where(xp.isfinite(scale)[..., None], x, 0)
    table = tabulate(x, covariates, form.whole, operators_for(form.n, form.whole, form.dtype))
    return Tables(offset, beta_offset, scale, table)


def _root_mean_square(x: EitherArray) -> EitherArray:
    """No square can overflow."""
    xp = namespace(x)
    peak = abs(x).max(axis=-1)
    relative = x / xp.where(peak == 0, 1, peak)[..., None]
    return peak * xp.sqrt((relative * relative).mean(axis=-1))


def _rounding(values: EitherArray, given: np.dtype, form: Form) -> EitherArray:
    """Return by how much rounding makes the increments of a straight line vary. It is largest at its ends."""
    xp = namespace(values)
    epsilon = max(rounding_of(given), rounding_of(form.dtype))
    size = xp.maximum(*(abs(kinds.levels(values[..., end], form.kind)) for end in (0, -1)))
    size = xp.where(xp.isfinite(size), size, 0)
    return ROUNDING * (
        epsilon + rounding_of(np.dtype(float)) * size if form.kind == "prices" else epsilon * size
    )
