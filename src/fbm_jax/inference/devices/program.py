"""What `fit` does for complete series, as one traced function: checks, transform and search."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.arrays import Array
from fbm_jax.functional.compression import compress
from fbm_jax.functional.likelihood import Likelihood, Objective
from fbm_jax.functional.search import best_hurst
from fbm_jax.series.codes import look_usual
from fbm_jax.series.increments import ROUNDING, SAFE_MAGNITUDE
from fbm_jax.series.kinds import Kind

_LEAST_VARIATION = 1e-9  # of the values' size; below it the host's rounding and a device's part ways


class DeviceFit(NamedTuple, Generic[Array]):
    """A few numbers for each series. All but `clean` mean something only where that is true.

    Attributes:
        clean: Whether the series is finite, of an ordinary size, clearly not constant, and free of codes.
        hurst: H.
        step_mean: The mean of one step.
        step_sd: Its standard deviation.
        loglik: The log-likelihood, with a step as the unit of time.
        scale: `Units.scale`: the root mean square of the increments, about their mean if there is a drift.
    """

    clean: Array
    hurst: Array
    step_mean: Array
    step_sd: Array
    loglik: Array
    scale: Array


def fit_rows(
    values: jax.Array,
    origins: jax.Array | None,
    hurst: jax.Array | None,
    epsilon: jax.Array,
    *,
    kind: Kind,
    objective: Objective,
) -> DeviceFit[jax.Array]:
    """Fit each row in float64. `epsilon` is the relative rounding of the values as the user held them."""
    data = compress(values, dt=jnp.ones((), jnp.float64), kind=kind, origin=origins)
    likelihood = Likelihood.of(data)
    estimate = likelihood.estimate(best_hurst(likelihood, objective) if hurst is None else hurst, objective)

    # At H = ½ the covariance is the identity, so Q is the plain sum of squares.
    variation = data.scale * jnp.sqrt(likelihood.gls(jnp.float64(0.5)).quadratic / data.n)
    extremes = jnp.array([values.min(axis=-1), values.max(axis=-1)], dtype=jnp.float64)
    peak = abs(extremes).max(axis=0)
    coded = look_usual(extremes).any(axis=0)
    peak = peak if origins is None else jnp.maximum(peak, abs(origins))
    least = jnp.maximum(2 * ROUNDING * epsilon, _LEAST_VARIATION) * (1 if kind == "prices" else peak)
    return DeviceFit(
        clean=(variation > least) & (peak < SAFE_MAGNITUDE) & (peak > 1 / SAFE_MAGNITUDE) & ~coded,
        hurst=estimate.hurst,
        step_mean=estimate.mu,
        step_sd=jnp.sqrt(estimate.sigma2),
        loglik=estimate.loglik,
        scale=variation if objective.drift else jnp.hypot(variation, data.offset),
    )
