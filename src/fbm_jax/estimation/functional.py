"""The JAX functions: the paper's closed forms, the likelihood, and H by gradient steps.

Each compresses the data and calls a compiled core. The cores take the length as a traced value
and padded arrays, so most new lengths reuse them.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fbm_jax.likelihood.axes import HURST_RANGE, LOGIT_LIMIT
from fbm_jax.likelihood.compressed import compress
from fbm_jax.likelihood.plan import Plan
from fbm_jax.likelihood.precision import mean_and_quadratic, precision
from fbm_jax.likelihood.transform import Transformed

_LOG_2PI = math.log(2 * math.pi)
_STARTS = (
    -LOGIT_LIMIT,
    -5.2,
    -4.2,
    *(k / 4 for k in range(-14, 3)),
    1.0,
    1.6,
    2.6,
    4.2,
    LOGIT_LIMIT,
)  # logit H
_MAX_STEPS = 40
_SERIES_AT_ONCE = 256  # each has its own matrices and their derivatives, about 1 MB


class Estimate(NamedTuple):
    """Maximum likelihood estimates, and the log-likelihood that they reach."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array


def mle(
    y: Any,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: str = "path",
    origin: ArrayLike | None = None,
) -> Estimate:
    """Return the closed forms (1.3) and (1.4) of Hu, Xiao and Zhang at a known H.

    Args:
        y: Series with time on the last axis, or the result of `compress`.
        hurst: H. It broadcasts with y's leading axes. Outside (0, 1) it gives NaN.
        dt: How long a step lasts. The default is 1, or what `compress` was given.
        kind: "path", "increments" or "prices", as for `fit`.
        origin: The value one step before the first. The paper has `origin=0.0`.
    """
    c = compress(y, dt=dt, kind=kind, origin=origin)
    return _closed_forms(c.plan, c.data, c.offset, c.scale, c.dt, jnp.asarray(hurst, c.scale.dtype))


def profile_log_likelihood(
    y: Any,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: str = "path",
    origin: ArrayLike | None = None,
) -> jax.Array:
    """Return the log-likelihood at H, maximised over μ and σ. The arguments are those of `mle`."""
    return mle(y, hurst, dt=dt, kind=kind, origin=origin).loglik


def log_likelihood(
    y: Any,
    mu: ArrayLike,
    sigma: ArrayLike,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: str = "path",
    origin: ArrayLike | None = None,
) -> jax.Array:
    """Return the exact Gaussian log-density of the increments, or −inf for parameters out of range.

    The parameters broadcast with y's leading axes. The other arguments are those of `mle`.
    """
    c = compress(y, dt=dt, kind=kind, origin=origin)
    parameters = (jnp.asarray(value, c.scale.dtype) for value in (mu, sigma, hurst))
    return _log_density(c.plan, c.data, c.offset, c.scale, c.dt, *parameters)


def joint_mle(
    y: Any, *, dt: ArrayLike | None = None, kind: str = "path", origin: ArrayLike | None = None
) -> Estimate:
    """Return `mle` at the H in [0.001, 0.999] that maximises the likelihood.

    Newton steps with autodiff derivatives start from the best point of a coarse grid. The result
    is differentiable in y to any order, by the implicit function theorem.
    """
    c = compress(y, dt=dt, kind=kind, origin=origin)
    return _joint(c.plan, c.data, c.offset, c.scale, c.dt)


def four_numbers(plan: Plan, data: Transformed, hurst: jax.Array) -> tuple[jax.Array, ...]:
    """Return m, Q, log det T and v."""
    with jax.default_matmul_precision("highest"):
        inverse = precision(plan, hurst, jnp.zeros_like(hurst))
        return *mean_and_quadratic(plan, inverse, data), inverse.log_det, inverse.mean_variance


def _usable(hurst: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return where H is in range, and a stand-in elsewhere, so that no NaN enters a gradient."""
    valid = (hurst > 0) & (hurst < 1)
    return valid, jnp.where(valid, hurst, 0.5)


@jax.jit
def _closed_forms(
    plan: Plan, data: Transformed, offset: jax.Array, scale: jax.Array, dt: jax.Array, hurst: jax.Array
) -> Estimate:
    valid, hurst = _usable(hurst)
    mean, quadratic, log_det, _ = four_numbers(plan, data, hurst)
    estimate = (
        (offset + scale * mean) / dt,
        (scale * dt**-hurst) ** 2 * (quadratic / plan.n),
        hurst,
        -0.5 * (plan.n * (_LOG_2PI + 1 + jnp.log(quadratic / plan.n) + 2 * jnp.log(scale)) + log_det),
    )
    valid = valid & (dt > 0) & (quadratic > 0)
    return Estimate(*(jnp.where(valid, value, jnp.nan) for value in estimate))


@jax.jit
def _log_density(
    plan: Plan,
    data: Transformed,
    offset: jax.Array,
    scale: jax.Array,
    dt: jax.Array,
    mu: jax.Array,
    sigma: jax.Array,
    hurst: jax.Array,
) -> jax.Array:
    valid, hurst = _usable(hurst)
    mean, quadratic, log_det, variance = four_numbers(plan, data, hurst)
    valid = valid & (sigma > 0) & (dt > 0)
    step_sd = jnp.where(valid, sigma, 1) * jnp.where(valid, dt, 1) ** hurst
    quadratic = quadratic + ((mu * dt - offset) / scale - mean) ** 2 / variance
    value = -0.5 * (plan.n * (_LOG_2PI + 2 * jnp.log(step_sd)) + log_det + quadratic * (scale / step_sd) ** 2)
    return jnp.where(valid, value, -jnp.inf)


@jax.jit
def _joint(plan: Plan, data: Transformed, offset: jax.Array, scale: jax.Array, dt: jax.Array) -> Estimate:
    flat = jax.tree.map(lambda part: part.reshape(-1, *part.shape[scale.ndim :]), data)
    logits = jax.lax.map(lambda one: _best_logit(plan, one), flat, batch_size=_SERIES_AT_ONCE)
    hurst = jax.nn.sigmoid(logits).reshape(scale.shape)
    edge = jnp.where(hurst < 0.5, HURST_RANGE[0], HURST_RANGE[1]).astype(hurst.dtype)
    hurst = jnp.where(abs(logits).reshape(scale.shape) >= LOGIT_LIMIT, edge, hurst)
    return _closed_forms(plan, data, offset, scale, dt, hurst)


def _objective(plan: Plan, data: Transformed, logit: jax.Array) -> jax.Array:
    _, quadratic, log_det, _ = four_numbers(plan, data, jax.nn.sigmoid(logit))
    return -jnp.log(quadratic) - log_det / plan.n


def _slope(plan: Plan, data: Transformed, logit: jax.Array) -> jax.Array:
    return jax.jvp(lambda x: _objective(plan, data, x), (logit,), (jnp.ones_like(logit),))[1]


def _slope_and_bend(plan: Plan, data: Transformed, logit: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.jvp(lambda x: _slope(plan, data, x), (logit,), (jnp.ones_like(logit),))


@jax.custom_jvp
def _best_logit(plan: Plan, data: Transformed) -> jax.Array:
    """Maximise one series' profile by Newton's method, bisecting when a step leaves the bracket."""
    starts = jnp.asarray(_STARTS, data.power.dtype)
    values = _objective(plan, data, starts)
    # A short series can have one mode at the lower edge and another inside. The inner one is
    # climbed whichever looks higher, and compared with the edge afterwards.
    peaks = (values[1:] > values[:-1]) & (values[1:] >= jnp.append(values[2:], values[-1]))
    best = jnp.where(peaks.any(), 1 + jnp.argmax(jnp.where(peaks, values[1:], -jnp.inf)), 0)
    tolerance = float(jnp.finfo(starts.dtype).eps) ** 0.4  # the error after a step is about its square

    def advance(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        x, lower, upper, _, count = state
        slope, bend = _slope_and_bend(plan, data, x)
        lower, upper = jnp.where(slope > 0, x, lower), jnp.where(slope > 0, upper, x)
        newton = x - slope / bend
        trusted = (bend < 0) & (newton >= lower) & (newton <= upper)
        following = jnp.where(trusted, newton, (lower + upper) / 2)
        going = jnp.where(trusted, abs(following - x), upper - lower) > tolerance
        return following, lower, upper, going & jnp.isfinite(slope), count + 1

    bracket = starts[jnp.maximum(best - 1, 0)], starts[jnp.minimum(best + 1, len(starts) - 1)]
    start: tuple[jax.Array, ...] = (starts[best], *bracket, jnp.array(True), jnp.array(0))
    found = jax.lax.while_loop(lambda state: state[3] & (state[4] < _MAX_STEPS), advance, start)[0]
    return jnp.where(_objective(plan, data, found) < values[0], starts[0], found)


@_best_logit.defjvp
def _(primals: tuple[Plan, Transformed], tangents: tuple[Plan, Transformed]) -> tuple[jax.Array, jax.Array]:
    plan, data = primals
    logit = _best_logit(plan, data)
    pull = jax.jvp(lambda d: _slope(plan, d, logit), (data,), (tangents[1],))[1]
    interior = abs(logit) < LOGIT_LIMIT
    return logit, pull * jnp.where(interior, -1 / _slope_and_bend(plan, data, logit)[1], 0)
