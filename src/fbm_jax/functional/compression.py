"""`compress`: a series of any length as a small pytree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import EllipsisType
from typing import NoReturn, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing
from jax.typing import ArrayLike

from fbm_jax.arrays import Array, Floats, namespace
from fbm_jax.errors import InputError
from fbm_jax.functional.blocks import in_blocks
from fbm_jax.functional.isolation import differentiable_where
from fbm_jax.functional.records import tabulate_records
from fbm_jax.likelihood.operators import operators_for, tabulate
from fbm_jax.likelihood.solvers.fourier.transform import transform
from fbm_jax.series import arguments, kinds
from fbm_jax.series.frames import is_grouped
from fbm_jax.series.kinds import Kind
from fbm_jax.series.matching import by_series
from fbm_jax.series.options import Data, ModelOptions, TimeUnit
from fbm_jax.series.panel import as_array, as_panel

_Index: TypeAlias = ArrayLike | slice | EllipsisType | None
_Tree = TypeVar("_Tree")

_VALUES_A_BLOCK = 2**19  # keeps the temporaries in the processor's cache
SERIES_OVERHEAD = 1024  # what a series' products weigh, counted in values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compressed:
    """All that the likelihood needs from a batch of series. Every array has the batch's leading axes.

    It has the `shape` of the increments that it stands for, and an index picks series from it.

    Attributes:
        offset: The mean increment, which was subtracted from each.
        scale: The unit by which the increments were then divided.
        dt: How long a step lasts.
        observed: How many increments each series has. Gaps, or a shorter series, make that less than n.
        table: The scaled increments' likelihood at any H, as the Chebyshev series of a `Table`.
        n: The number of increments in a complete series, or in the longest of a list.
    """

    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    observed: jax.Array
    table: jax.Array
    n: int = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape, followed by n."""
        return (*self.scale.shape, self.n)

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Compressed]:
        return (self[i] for i in range(len(self.scale)))  # JAX would clamp an index past the end

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "A compressed series no longer has its values. Pass the original series here. For "
            "arviz.from_numpyro, run the sampler on the original series, which is just as fast as `obs`, or "
            "give the draws to arviz.from_dict."
        )

    def __getitem__(self, series: _Index | tuple[_Index, ...]) -> Compressed:
        series = series if isinstance(series, tuple) else (series,)
        return replace(
            self,
            offset=self.offset[series],
            scale=self.scale[series],
            dt=self.dt[series],
            observed=self.observed[series],
            table=self.table[*series, :, :, :],
        )


Series: TypeAlias = numpy.typing.ArrayLike | jax.Array | Compressed


def compress(
    y: Series | Data,
    *,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
    gaps: bool = False,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    time_unit: TimeUnit = "days",
) -> Compressed:
    """Reduce each series to a few hundred numbers, from which any H costs one short polynomial.

    The other JAX functions and the NumPyro distributions accept the result in place of y. NumPy
    input is reduced on the host in float64, whatever JAX's setting is.

    Args:
        y: Series with time on the last axis, or a list of series of any lengths.
        dt: How long a step lasts. The default is 1.
        kind: "path", "increments" or "prices", as for `fit`.
        origin: The value one step before the first.
        gaps: Whether NaN marks a missing value. Otherwise it makes the series' results NaN.
        times: As for `fit`. The result's `dt` is then each series' step.
        time_unit: As for `fit`.

    Gaps, times and different lengths are read on the host, so with those call it outside `jit`.
    """
    if not (arguments.flag("gaps", gaps) or times is not None or _is_ragged(y)):
        return compress_for((), cast(Series, y), dt=dt, kind=kind, origin=origin)
    if isinstance(y, Compressed):
        raise InputError("y is already compressed. Pass gaps and times along with the original series.")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((y, origin, times))):
        raise InputError(
            "Gaps, times and different lengths cannot be traced. Call compress outside jit, vmap and grad, "
            "and pass in its result."
        )
    if times is not None and dt is not None:
        raise InputError("dt and times both set the time scale. Give one of them.")
    panel = as_panel(y)
    for i in range(panel.count):
        if not gaps and np.isnan(panel.series(i)).any():
            raise InputError(f"{panel.name(i)} has missing values. Pass gaps=True to leave them out.")
    options = cast(ModelOptions, {"kind": kind, "origin": origin, "times": times, "time_unit": time_unit})
    dtype = _working_dtype(panel.series(0).dtype, jax.tree.leaves((dt, origin)))
    arrays = {
        name: jnp.asarray(part.reshape(panel.shape + part.shape[1:]), dtype)
        for name, part in tabulate_records(panel, options).items()
    }
    data = Compressed(**arrays, n=int(panel.lengths.max()) - kinds.values_spent(kind, origin))
    dt = by_series("dt", dt, panel.series_labels)
    return compress_for((), data, dt=dt, kind="path", origin=None)


def _is_ragged(y: object) -> bool:
    """Return whether y is a mapping of series, or a list of ones that differ in length."""
    if not isinstance(y, list | tuple):
        return isinstance(y, Mapping) or is_grouped(y)
    return bool(y) and np.ndim(y[0]) == 1 and len({np.shape(series) for series in y}) > 1


def compress_for(
    parameters: tuple[ArrayLike, ...],
    y: Series,
    *,
    dt: ArrayLike | None,
    kind: Kind,
    origin: ArrayLike | None,
) -> Compressed:
    """Compress complete series of one length, in a precision that rounds neither them nor the parameters."""
    if isinstance(y, Compressed):
        if kind != "path" or origin is not None:
            raise InputError("y is already compressed. Pass kind and origin to compress instead.")
        dtype = _working_dtype(y.scale.dtype, jax.tree.leaves((parameters, dt)))
        y = y if dt is None else replace(y, dt=_for_each(jnp.asarray(dt, dtype), y.scale))
        return jax.tree.map(lambda part: jnp.asarray(part, dtype), y)
    kinds.checked_kind(kind, origin)
    if _is_ragged(y):
        raise InputError("y holds series of different lengths, or a mapping. Pass fbm.compress(y) instead.")
    given, labels = (y, None) if _has_jax_arrays(y) else as_array(y)
    dt, origin = by_series("dt", dt, labels), by_series("origin", origin, labels)
    given, origin = fetched_if_constant((given, origin))
    on_host = not _has_jax_arrays((given, origin))
    values = np.asarray(given) if on_host else jnp.asarray(given)
    if not jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.kind not in "iub":
        raise InputError(f"y must hold real numbers, but its dtype is {values.dtype}.")
    n = values.shape[-1] - kinds.values_spent(kind, origin) if values.ndim else 0
    if n < 2:
        raise InputError(
            f"y has the shape {values.shape}. Time runs along the last axis, which needs at least 2 "
            "increments."
        )
    dtype = _working_dtype(values.dtype, jax.tree.leaves((parameters, dt, origin)))
    if on_host:
        start = None if origin is None else np.asarray(origin, float)
        offset, scale, table = _on_host(np.asarray(values), start, kind, dtype)
    else:
        origin = None if origin is None else jnp.asarray(origin, dtype)
        offset, scale, table = _compiled(values, origin, kind, dtype)
    steps = _for_each(jnp.asarray(1.0 if dt is None else dt, dtype), scale)
    observed = _for_each(np.asarray(n, dtype), scale)
    return Compressed(offset=offset, scale=scale, dt=steps, observed=observed, table=table, n=n)


def fetched_if_constant(data: _Tree) -> _Tree:
    """Return JAX arrays as NumPy's if they are constants of a function that `jit` is tracing.

    They are then reduced once, on the host, and not at every call, such as each step of a sampler.
    """
    arrays = [leaf for leaf in jax.tree.leaves(data) if isinstance(leaf, jax.Array)]
    are_known = all(not isinstance(one, jax.core.Tracer) and one.is_fully_addressable for one in arrays)
    if arrays and are_known and _is_jit_tracing():
        return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, data)
    return data


def _is_jit_tracing() -> bool:
    """Return whether `jit` or the like is tracing: only then does work on a constant give a tracer."""
    return isinstance(jax.device_put(False), jax.core.Tracer)


def _has_jax_arrays(tree: object) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))


def _working_dtype(data: np.dtype, others: list[ArrayLike]) -> np.dtype:
    """Follow JAX's promotion, in which a Python number has no say, but never go below float32."""
    own = jnp.promote_types(data, jnp.float32) if jnp.issubdtype(data, jnp.floating) else np.dtype(float)
    strong = [
        value if isinstance(value, jax.Array) else jax.dtypes.canonicalize_dtype(np.asarray(value).dtype)
        for value in others
        if type(value) not in (int, float)
    ]
    return jnp.result_type(jax.dtypes.canonicalize_dtype(own), *strong)


@partial(jax.jit, keep_unused=True)  # `scale` brings its devices along, as well as its shape
def _for_each(value: ArrayLike, scale: jax.Array) -> jax.Array:
    return jnp.broadcast_arrays(value, scale)[0]


def _on_host(y: np.ndarray, origin: Floats | None, kind: Kind, dtype: np.dtype) -> tuple[jax.Array, ...]:
    y, origin = _one_origin_each(y, origin)
    batch, length = y.shape[:-1], y.shape[-1]
    y = y.reshape(-1, length)
    step = _rows_a_block(length)
    starts = None if origin is None else origin.ravel()

    def summarise(some: slice) -> tuple[Floats, Floats, Floats]:
        return _summarise(y[some], None if starts is None else starts[some], kind, np.dtype(float))

    with np.errstate(all="ignore"):
        blocks = [summarise(slice(first, first + step)) for first in range(0, max(len(y), 1), step)]
        joined = [np.concatenate(pieces, dtype=dtype) for pieces in zip(*blocks, strict=True)]
    return jax.device_put(tuple(part.reshape(batch + part.shape[1:]) for part in joined))


@partial(jax.jit, static_argnames=("kind", "dtype"))
def _compiled(y: jax.Array, origin: jax.Array | None, kind: Kind, dtype: np.dtype) -> tuple[jax.Array, ...]:
    def summarise(block: tuple[jax.Array, jax.Array | None]) -> tuple[jax.Array, ...]:
        return _summarise(*block, kind, dtype)

    return in_blocks(summarise, _rows_a_block(y.shape[-1]), own_axes=1)(_one_origin_each(y, origin))


def _rows_a_block(length: int) -> int:
    return max(8, _VALUES_A_BLOCK // (length + SERIES_OVERHEAD))  # each block reads all the operators


def _one_origin_each(y: Array, origin: Array | None) -> tuple[Array, Array | None]:
    """Broadcast the series and their origins to one batch."""
    if origin is None:
        return y, None
    xp = namespace(y)
    origins = xp.broadcast_arrays(origin, y[..., 0])[0]
    return xp.broadcast_arrays(y, origins[..., None])[0], origins


def _summarise(y: Array, origin: Array | None, kind: Kind, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Return the offset, the scale and the table of each series."""
    xp = namespace(y)
    values = kinds.with_origin(xp.asarray(y, dtype), origin)
    if isinstance(values, jax.Array):
        is_finite = jnp.isfinite(kinds.increments(values, kind)).all(axis=-1, keepdims=True)
        values = differentiable_where(is_finite, values)
    x = kinds.increments(values, kind)
    offset = x.mean(axis=-1)
    x = x - offset[..., None]
    scale = abs(x).max(axis=-1)
    if isinstance(scale, jax.Array):  # any unit gives the same answer, so it has no derivative
        scale = jax.lax.stop_gradient(scale)
    scale = xp.where(scale == 0, 1, scale)
    x = x / scale[..., None]
    if isinstance(x, jax.Array):  # a batched FFT may work on two series at once, and pass a NaN between them
        x = xp.where(xp.isfinite(scale)[..., None], x, 0)
    return offset, scale, tabulate(transform(x), operators_for(x.shape[-1], dtype))
