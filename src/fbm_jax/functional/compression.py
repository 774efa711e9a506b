"""`compress`: a series of any length as a small pytree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict, TypeVar, Unpack, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing
from jax.typing import ArrayLike

from fbm_jax.arrays import EitherArray
from fbm_jax.errors import InputError, warn
from fbm_jax.functional import complete
from fbm_jax.functional.complete import Form, Tables
from fbm_jax.functional.compressed import Compressed, Series
from fbm_jax.functional.labels import matched_to
from fbm_jax.functional.records import tabulate_records
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import TimeScales
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.likelihood.whole_range import WholeRange
from fbm_jax.runtime.rivals import check_reverting_path
from fbm_jax.runtime.setup import kernel_for, make_setup, with_noise
from fbm_jax.series import arguments, kinds
from fbm_jax.series.design import covariate_matrix, covariates_for
from fbm_jax.series.frames import has_index, is_grouped
from fbm_jax.series.kinds import Kind
from fbm_jax.series.matching import by_series
from fbm_jax.series.options import DEFAULTS, Data, ModelOptions, NoisePlace, ProcessName, Repeats, TimeUnit
from fbm_jax.series.panel import as_array, as_panel, unmasked

_Tree = TypeVar("_Tree")


class Reading(TypedDict, total=False):
    """The keywords of `compress` that the other JAX functions take too, for series not yet compressed."""

    dt: ArrayLike | None
    kind: Kind
    origin: ArrayLike | None
    noise_on: NoisePlace
    exposure: float
    process: ProcessName
    exog: numpy.typing.ArrayLike | None


def compress(
    y: Series | Data,
    *,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
    noise: bool = False,
    noise_on: NoisePlace = "path",
    reversion: bool = False,
    exposure: float = 0.0,
    process: ProcessName = "fbm",
    exog: numpy.typing.ArrayLike | None = None,
    gaps: bool = False,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    time_unit: TimeUnit | None = None,
    snap: Literal["auto", "off"] | float = "auto",
    repeats: Repeats = "error",
) -> Compressed:
    """Reduce each series to a table, from which any H and any noise cost one polynomial.

    The other JAX functions and the NumPyro distributions accept the result in place of y. NumPy
    input is reduced on the host in float64, whatever JAX's setting is.

    Args:
        y: Series with time on the last axis, or a list of series of any lengths.
        dt: How long a step lasts. The default is 1.
        kind: "path", "increments" or "prices", as for `fit`.
        origin: The value one step before the first.
        noise: Whether to allow for white measurement noise, of any size.
        noise_on: Whether that is added to the "path" or to the "increments", as for `fit`.
        reversion: Whether to allow for a pull to a level, at any rate that `fit` searches. It cannot go with
            noise.
        exposure: The share of each step over which a value is averaged, as for `fit`.
        process: "fbm" or "arfima", as for `fit`.
        exog: Covariates of shape (values, k), or (..., values, k) if the series have their own.
        gaps: Whether NaN marks a missing value. Otherwise it makes the series' results NaN.
        times: As for `fit`. The result's `dt` is then each series' step.
        time_unit: As for `fit`.
        snap: As for `fit`.
        repeats: As for `fit`.

    Only y, `dt`, `origin` and `exog` can be traced. Gaps, times and different lengths are read on the host,
    so with those call it outside `jit`.
    """
    for option, flag, what in (("noise", noise, "size"), ("reversion", reversion, "rate")):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(
                f"compress takes {option}=True or False, since its result serves any {what} of {option}. "
                f"Give a known {what} to joint_mle, or to the function that you call next."
            )
    reverts = bool(reversion) or (isinstance(y, Compressed) and y.whole.reverts)
    reading = Reading(
        kind=kind, origin=origin, noise_on=noise_on, exposure=exposure, process=process, exog=exog
    )
    clock = {"times": times, "time_unit": time_unit, "snap": snap, "repeats": repeats}
    has_clock = times is not None or snap != "auto" or repeats != "error"
    if not (arguments.flag("gaps", gaps) or has_clock or _is_ragged(y)):
        if isinstance(y, Compressed):  # it keeps its own, where these are at their defaults
            for name in ("noise_on", "exposure", "process"):
                if reading[name] == DEFAULTS[name]:
                    del reading[name]  # type: ignore[misc]
        data = compress_for((), cast(Series, y), bool(noise), reverts, **reading | {"dt": dt})
        return replace(data, design_table=_for_each(data.design_table, data.scale, 3))
    if isinstance(y, Compressed):
        raise InputError("y is already compressed. Pass gaps and times along with the original series.")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((y, origin, times, exog))):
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
    if reverts:
        _check_may_revert(kinds.checked_kind(kind, origin), process, noise)
    model = {"noise": noise, "reversion": reverts, "drift": True}  # a table always has the drift's column
    setup = make_setup(panel, None, cast(ModelOptions, {**reading, **clock, **model}))
    if findings := setup.design.timeline.findings:
        warn(list(findings))
    tables, observed, whole = tabulate_records(setup)
    dtype = _working_dtype(panel.series(0).dtype, jax.tree.leaves((dt, origin)))
    tables, observed, steps = jax.tree.map(
        lambda part: jnp.asarray(part.reshape(panel.shape + part.shape[1:]), dtype),
        (tables, observed, setup.design.steps),
    )
    n = int(setup.panel.lengths.max()) - setup.design.values_spent
    data = Compressed(**tables._asdict(), dt=steps, observed=observed, n=n, whole=whole)
    return compress_for((), data, False, reverts, dt=by_series("dt", dt, panel.series_labels))


def _is_ragged(y: object) -> bool:
    """Return whether y is a mapping of series, or a list of ones that differ in length."""
    if not isinstance(y, list | tuple):
        return isinstance(y, Mapping) or is_grouped(y)
    return bool(y) and np.ndim(y[0]) == 1 and len({np.shape(series) for series in y}) > 1


def compress_for(
    parameters: object, y: Series, noisy: bool, reverts: bool = False, **reading: Unpack[Reading]
) -> Compressed:
    """Compress complete series of one length, in a precision that rounds neither them nor the parameters.

    The result's `design_table` has no leading axes if all series share it, so it is not for users.
    """
    if unknown := reading.keys() - Reading.__annotations__.keys():
        name = min(unknown)
        remedy = (
            " Give it to compress, and pass the result." if name in ("gaps", "times", "time_unit") else ""
        )
        raise TypeError(f"Got an unexpected keyword argument {name!r}.{remedy}")
    dt, kind, origin = reading.get("dt"), reading.get("kind", "path"), reading.get("origin")
    if isinstance(y, Compressed):
        _check_compressed(y, noisy, reverts, reading)
        dtype = _working_dtype(y.scale.dtype, jax.tree.leaves((parameters, dt)))
        y = y if dt is None else replace(y, dt=_for_each(jnp.asarray(dt, dtype), y.scale))
        return jax.tree.map(lambda part: jnp.asarray(part, dtype), y)
    kind = kinds.checked_kind(kind, origin)
    kernel = kernel_for(reading.get("process", "fbm"), reading.get("exposure", 0.0))
    kernel = with_noise(kernel, noisy, reading.get("noise_on", "path"))
    if _is_ragged(y):
        raise InputError("y holds series of different lengths, or a mapping. Pass fbm.compress(y) instead.")
    given, labels = (y, None) if _has_jax_arrays(y) else as_array(y)
    dt = by_series("dt", matched_to(y, "dt", dt), labels)
    origin = by_series("origin", matched_to(y, "origin", origin), labels)
    given = fetched_if_constant(given)
    values = jnp.asarray(given) if _has_jax_arrays(given) else np.asarray(given)
    fetched = _on_host_if_known if isinstance(values, np.ndarray) else fetched_if_constant
    origin, exog = fetched((origin, reading.get("exog")))
    if not jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.kind not in "iub":
        raise InputError(f"y must hold real numbers, but its dtype is {values.dtype}.")
    n = values.shape[-1] - kinds.values_spent(kind, origin) if values.ndim else 0
    exog = None if exog is None else _checked_exog(exog, y, values.shape)
    covariates = 0 if exog is None else exog.shape[-1]
    if n < 2 + covariates:
        raise InputError(
            f"y has the shape {values.shape}. Time runs along the last axis, which needs at least "
            f"{2 + covariates} increments."
        )
    if reverts:
        _check_may_revert(kind, kernel.process.name, noisy)
        kernel = CovarianceModel(kernel).with_process(Reverting(float(n))).kernel
    traced_exog = exog if isinstance(exog, jax.Array) else None
    dtype = _working_dtype(values.dtype, jax.tree.leaves((parameters, dt, origin, traced_exog)))
    form = Form(kind, n, WholeRange.covering(kernel, TimeScales(1.0, n), covariates), dtype)
    tables: Tables
    if not _has_jax_arrays((values, origin, exog)):
        start = None if origin is None else np.asarray(origin, float)
        tables = complete.on_host(np.asarray(values), start, exog, form)
    else:
        origin = None if origin is None else jnp.asarray(origin, dtype)
        tables = complete.traced(values, origin, exog, form)
    steps = _for_each(jnp.asarray(1.0 if dt is None else dt, dtype), tables.scale)
    observed = _for_each(np.asarray(n, dtype), tables.scale)
    return Compressed(**tables._asdict(), dt=steps, observed=observed, n=n, whole=form.whole)


def _check_may_revert(kind: Kind, process: str, noisy: bool) -> None:
    check_reverting_path(kind != "increments", process, "reversion")
    if noisy:
        raise InputError("The JAX functions take reversion or noise, but not both. fit takes both.")


def _check_compressed(data: Compressed, noisy: bool, reverts: bool, reading: Reading) -> None:
    """Refuse keywords that ask for another model than the data were compressed for."""
    if reading.get("kind", "path") != "path" or reading.get("origin") is not None:
        raise InputError("y is already compressed. Pass kind and origin to compress instead.")
    if reading.get("exog") is not None:
        raise InputError("y is already compressed. Pass exog to compress instead.")
    kernel = data.kernel
    if noisy and kernel.noise is None:
        raise InputError("y was compressed without noise. Use compress(y, noise=True).")
    if reverts != data.whole.reverts:
        had, remedy = ("without", "compress(y, reversion=True)") if reverts else ("with", "compress(y)")
        raise InputError(f"y was compressed {had} reversion. Use {remedy}.")
    own = {
        "process": kernel.process.name,
        "exposure": kernel.exposure,
        "noise_on": kernel.noise.kind.place if kernel.noise else "path",
    }
    for name, value in own.items():
        if reading.get(name, value) != value:
            raise InputError(f"y was compressed with {name}={value!r}. Pass {name} to compress instead.")


def _checked_exog(exog: object, y: Series, shape: tuple[int, ...]) -> EitherArray:
    """Return the covariates of series of some shape as (..., values, k), or None if there are no columns."""
    has_labels = has_index(y) or hasattr(y, "dims")
    matrix: EitherArray
    if _has_jax_arrays(exog):
        if has_labels:
            raise InputError("y has labels, by which JAX's exog cannot be matched. Pass y's values instead.")
        matrix = jnp.asarray(exog)
    elif has_labels:  # the rows are matched, and turned round with y's, as in `fit`
        matrices = covariates_for(as_panel(y), exog)[0]
        matrix = matrices[0] if len(matrices) == 1 else np.reshape(matrices, (*shape, -1))
    else:
        matrix = (
            unmasked(np.asanyarray(exog, float))
            if np.ndim(cast(EitherArray, exog)) > 2
            else covariate_matrix(exog)[0]
        )
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.shape[-2:-1] != shape[-1:]:
        raise InputError(
            f"exog has the shape {matrix.shape}, but it must be (values, k), with a row for each value of "
            f"a y of the shape {shape}."
        )
    return matrix if matrix.shape[-1] else None


def fetched_if_constant(data: _Tree) -> _Tree:
    """Return JAX arrays as NumPy's if they are constants of a function that `jit` is tracing.

    They are then reduced once, on the host, and not at every call, such as each step of a sampler.
    """
    return _on_host_if_known(data) if _has_jax_arrays(data) and _is_jit_tracing() else data


def _on_host_if_known(data: _Tree) -> _Tree:
    """Return JAX arrays as NumPy's, unless one of them is traced."""
    arrays = [leaf for leaf in jax.tree.leaves(data) if isinstance(leaf, jax.Array)]
    if arrays and all(not isinstance(one, jax.core.Tracer) and one.is_fully_addressable for one in arrays):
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


@partial(
    jax.jit, keep_unused=True, static_argnums=2
)  # `scale` brings its devices along, as well as its shape
def _for_each(value: ArrayLike, scale: jax.Array, own_axes: int = 0) -> jax.Array:
    """Return a value, which has so many axes of its own, for each series."""
    return jnp.broadcast_arrays(value, scale[..., *[None] * own_axes])[0]
