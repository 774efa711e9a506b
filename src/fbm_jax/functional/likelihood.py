"""The likelihood of compressed series in the user's units, for traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.arrays import EitherArray
from fbm_jax.functional import closed_forms
from fbm_jax.functional.closed_forms import FourNumbers, Method
from fbm_jax.functional.compression import Compressed
from fbm_jax.functional.isolation import differentiable_where, keep_where, usable_hurst
from fbm_jax.functional.lookup import fields_at, with_poles
from fbm_jax.numerics.distributions import LOG_2PI


class Estimate(NamedTuple):
    """Maximum likelihood estimates, and the log-likelihood that they reach."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array


def four_numbers_from(fields: jax.Array, hurst: jax.Array, n: "float | EitherArray") -> FourNumbers:
    """Return the numbers of n increments, given the fields of their table at H."""
    quadratic, both_log_dets = with_poles(hurst, fields, n - 1)
    mean, log_mean_sd = fields[..., 2], fields[..., 3]
    return FourNumbers(mean, quadratic, both_log_dets + 2 * log_mean_sd, log_mean_sd)


class Likelihood(NamedTuple):
    """A `Compressed` without its static length, so that lengths with the same panels share compiled code."""

    table: jax.Array
    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    n: EitherArray

    @classmethod
    def of(cls, data: Compressed) -> "Likelihood":
        """Return the likelihood of compressed series."""
        return cls(
            table=data.table,
            offset=data.offset,
            scale=data.scale,
            dt=data.dt,
            n=data.observed,
        )

    @property
    def zero(self) -> jax.Array:
        """An increment of 0, in the units of the table."""
        return -self.offset / self.scale

    @property
    def can_be_fitted(self) -> jax.Array:
        """Whether each series is finite and not constant, and has a positive dt."""
        some_quadratic = self.table[..., 0, 0, 0]  # (1 − H) Q, in the middle of the first panel
        # In the table's unit Q is of order 1 or more, unless it is only the rounding of a constant.
        return (some_quadratic > jnp.finfo(self.table.dtype).eps) & (self.dt > 0)

    def differentiable_where(self, usable: jax.Array) -> "Likelihood":
        """Return the same likelihood, with no derivative for the series that are not `usable`."""
        return self._replace(
            table=differentiable_where(usable[..., None, None, None], self.table),
            offset=differentiable_where(usable, self.offset),
            scale=differentiable_where(usable, self.scale),
            dt=differentiable_where(usable, self.dt),
        )

    def four_numbers(self, hurst: jax.Array) -> FourNumbers:
        """Return the numbers of the increments less `offset`, over `scale`. H broadcasts with the batch."""
        return four_numbers_from(fields_at(self.table, hurst), hurst, self.n)

    def misfit(self, hurst: jax.Array, method: Method) -> jax.Array:
        """Return what the best H minimises."""
        return closed_forms.misfit(self.four_numbers(hurst), self.n, self.zero, method)

    def estimate(self, hurst: jax.Array, method: Method) -> Estimate:
        """Return the paper's (1.3) and (1.4), or NaN where H, dt or the data allow none."""
        data = self.differentiable_where(self.can_be_fitted)
        in_range, hurst = usable_hurst(hurst)
        hurst = differentiable_where(self.can_be_fitted, hurst)
        numbers = data.four_numbers(hurst)
        step_variance = closed_forms.best_variance(numbers, data.n, data.zero, method)
        misfit = closed_forms.misfit(numbers, data.n, data.zero, method)
        mu = (data.offset + data.scale * closed_forms.best_mean(numbers)) / data.dt if method.drift else 0.0
        sigma2 = (data.scale * data.dt**-hurst) ** 2 * step_variance
        loglik = -method.degrees_of_freedom(data.n) * ((LOG_2PI + 1 + misfit) / 2 + jnp.log(data.scale))
        if method.integrates_drift:  # the integral is over μ, and not over one step's mean
            loglik -= jnp.log(data.dt)
        valid = in_range & self.can_be_fitted & (numbers.quadratic > 0)
        return Estimate(*(jnp.where(valid, value, jnp.nan) for value in (mu, sigma2, hurst, loglik)))

    def log_density(self, mu: jax.Array, sigma: jax.Array, hurst: jax.Array) -> jax.Array:
        """Return the log-density of the increments, or −inf for parameters out of range."""
        has_data = jnp.isfinite(self.offset) & (self.dt > 0)
        data = self.differentiable_where(has_data)
        in_range, hurst = usable_hurst(hurst)
        in_range = in_range & (sigma > 0) & (self.dt > 0)
        usable = in_range & has_data & ~jnp.isnan(mu)
        hurst = differentiable_where(usable, hurst)
        step_sd = keep_where(usable, sigma, data.scale) * keep_where(usable, data.dt, 1) ** hurst
        step_mean = (keep_where(usable, mu, 0) * data.dt - data.offset) / data.scale
        numbers = data.four_numbers(hurst)
        in_table_units = closed_forms.log_density(numbers, data.n, step_mean, step_sd / data.scale)
        otherwise = jnp.where(in_range, jnp.nan, -jnp.inf)
        return keep_where(usable, in_table_units - data.n * jnp.log(data.scale), otherwise)
