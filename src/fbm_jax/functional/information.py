"""Standard errors from the observed information, in traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.functional.isolation import differentiable_where, keep_where, usable_hurst
from fbm_jax.functional.likelihood import Likelihood, Objective


class StandardErrors(NamedTuple):
    """The standard error of each estimate."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array


def from_hessian(
    likelihood: Likelihood,
    mu: jax.Array,
    sigma2: jax.Array,
    hurst: jax.Array,
    objective: Objective,
    known_hurst: bool,
) -> StandardErrors:
    """Return the square roots of the diagonal of the inverse of minus the Hessian in μ, σ² and H."""
    likelihood = likelihood.differentiable_where(likelihood.can_be_fitted)
    in_range, hurst = usable_hurst(hurst)
    usable = likelihood.can_be_fitted & in_range & jnp.isfinite(mu) & (sigma2 > 0)
    hurst = differentiable_where(usable, hurst)
    mu = keep_where(usable, mu, likelihood.offset / likelihood.dt)
    sigma2 = keep_where(usable, sigma2, likelihood.scale**2)

    # In these units the entries have like sizes, so that float32 does not overflow on any data.
    scale = likelihood.scale
    units = scale / likelihood.dt, sigma2, jnp.ones_like(hurst)
    mu, sigma = mu / scale, jnp.sqrt(sigma2) / scale
    likelihood = likelihood._replace(offset=likelihood.offset / scale, scale=jnp.ones_like(scale))

    def log_density(moves: jax.Array) -> jax.Array:
        moved_hurst = hurst + moves[2]
        value = likelihood.log_density(
            mu + moves[0] / likelihood.dt, sigma * jnp.sqrt(1 + moves[1]), moved_hurst
        )
        if objective.integrates_drift:  # the log of μ's standard deviation is what its integral adds
            log_step_sd = jnp.log1p(moves[1]) / 2 + moved_hurst * jnp.log(likelihood.dt)
            value += log_step_sd + likelihood.gls(moved_hurst).design_log_det / -2
        return value

    # Forward mode gives every series its own Hessian in one pass, on the last two axes.
    hessian = jax.jacfwd(jax.jacfwd(log_density))(jnp.zeros(3, sigma2.dtype))
    free = objective.drift, True, not known_hurst

    def information(i: int, j: int) -> jax.Array:
        """Return an entry of minus the Hessian, in which a fixed parameter has a row of the identity."""
        return -hessian[..., i, j] if free[i] and free[j] else jnp.asarray(float(i == j), hessian.dtype)

    a, b, c = information(0, 0), information(0, 1), information(0, 2)
    d, e, f = information(1, 1), information(1, 2), information(2, 2)
    # By cofactors, since jaxlib 0.10 can deadlock when two batched LAPACK calls run at once.
    cofactors = d * f - e * e, a * f - c * c, a * d - b * b
    determinant = a * cofactors[0] - b * (b * f - c * e) + c * (b * e - c * d)
    curves_down = usable & (a > 0) & (cofactors[2] > 0) & (determinant > 0)
    determinant = jnp.where(curves_down, determinant, 1)
    variances = [jnp.where(curves_down, cofactor, 1) / determinant for cofactor in cofactors]
    errors = [unit * jnp.sqrt(variance) for unit, variance in zip(units, variances, strict=True)]
    errors = [is_free * error for is_free, error in zip(free, errors, strict=True)]  # 0 if it is fixed
    return StandardErrors(*(jnp.where(curves_down, error, jnp.nan) for error in errors))
