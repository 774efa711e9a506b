"""The log-density of compressed series at given parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.functional.isolation import differentiable_where, keep_where, usable_hurst
from fbm_jax.functional.tabulated import Tabulated
from fbm_jax.kernels.noise import NoiseRatio
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import RATE
from fbm_jax.likelihood import formulas
from fbm_jax.series.terms import Terms


class Parameters(NamedTuple):
    """The model's parameters in the user's units. The last three are None where the model lacks them."""

    mu: jax.Array
    sigma: jax.Array
    hurst: jax.Array
    noise: jax.Array | None = None
    beta: jax.Array | None = None
    reversion: jax.Array | None = None

    @property
    def coefficients(self) -> jax.Array:
        """μ and β together, on a last axis."""
        if self.beta is None:
            return self.mu[..., None]
        mu, beta = jnp.broadcast_arrays(self.mu[..., None], self.beta)
        return jnp.concatenate([mu[..., :1], beta], axis=-1)


def log_density(data: Tabulated, given: Parameters) -> jax.Array:
    """Return the log-density of the increments, or −inf for parameters out of range."""
    has_data = jnp.isfinite(data.offsets).all(axis=-1) & (data.dt > 0)
    in_range, hurst = usable_hurst(given.hurst)
    in_range = in_range & (given.sigma > 0) & (data.dt > 0)
    if given.noise is not None:
        in_range = in_range & (given.noise >= 0)
    if given.reversion is not None:
        in_range = in_range & (given.reversion >= 0)
        has_data = has_data & data.tabulates(given.reversion)
    usable = in_range & has_data & ~jnp.isnan(given.coefficients).any(axis=-1)

    data = data.differentiable_where(has_data)
    data = data._replace(dt=keep_where(usable, data.dt, 1))
    likelihood = data.likelihood(Terms())
    point = Point(hurst=differentiable_where(usable, hurst))
    if given.reversion is not None:
        point[RATE] = keep_where(usable, given.reversion, 1) * data.dt
    step_sd = data.step_sd(keep_where(usable, given.sigma, data.scale), point)
    if given.noise is not None:
        point[NoiseRatio.name] = (keep_where(usable, given.noise, 0) / data.scale / step_sd) ** 2
    coefficients = keep_where(usable[..., None], given.coefficients, 0)
    coefficients = likelihood.units.solver_coefficients(coefficients[..., None, :])[..., 0, :]
    totals = formulas.with_coefficients_fixed(likelihood.gls(..., point, regression=True), coefficients)
    value = formulas.log_density(totals, likelihood.n, step_sd, restricted=False)
    value += likelihood.log_jacobian(restricted=False)
    return keep_where(usable, value, jnp.where(in_range, jnp.nan, -jnp.inf))
