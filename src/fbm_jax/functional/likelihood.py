"""The likelihood of compressed series in the user's units, for traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.arrays import EitherArray
from fbm_jax.functional import closed_forms
from fbm_jax.functional.closed_forms import FourNumbers, Method
from fbm_jax.functional.compression import Compressed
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

    def four_numbers(self, hurst: jax.Array) -> FourNumbers:
        """Return the numbers of the increments less `offset`, over `scale`. H broadcasts with the batch."""
        return four_numbers_from(fields_at(self.table, hurst), hurst, self.n)

    def misfit(self, hurst: jax.Array, method: Method) -> jax.Array:
        """Return what the best H minimises."""
        return closed_forms.misfit(self.four_numbers(hurst), self.n, self.zero, method)

    def estimate(self, hurst: jax.Array, method: Method) -> Estimate:
        """Return the paper's (1.3) and (1.4), or NaN where H, dt or the data allow none."""
        valid, hurst = _usable(hurst)
        numbers = self.four_numbers(hurst)
        step_variance = closed_forms.best_variance(numbers, self.n, self.zero, method)
        misfit = closed_forms.misfit(numbers, self.n, self.zero, method)
        mu = (self.offset + self.scale * closed_forms.best_mean(numbers)) / self.dt if method.drift else 0.0
        sigma2 = (self.scale * self.dt**-hurst) ** 2 * step_variance
        loglik = -method.degrees_of_freedom(self.n) * ((LOG_2PI + 1 + misfit) / 2 + jnp.log(self.scale))
        if method.integrates_drift:  # the integral is over μ, and not over one step's mean
            loglik -= jnp.log(self.dt)
        valid = valid & (self.dt > 0) & (numbers.quadratic > 0)
        return Estimate(*(jnp.where(valid, value, jnp.nan) for value in (mu, sigma2, hurst, loglik)))

    def log_density(self, mu: jax.Array, sigma: jax.Array, hurst: jax.Array) -> jax.Array:
        """Return the log-density of the increments, or −inf for parameters out of range."""
        valid, hurst = _usable(hurst)
        numbers = self.four_numbers(hurst)
        valid = valid & (sigma > 0) & (self.dt > 0)
        step_sd = jnp.where(valid, sigma, 1) * jnp.where(valid, self.dt, 1) ** hurst
        step_mean = (mu * self.dt - self.offset) / self.scale
        in_table_units = closed_forms.log_density(numbers, self.n, step_mean, step_sd / self.scale)
        return jnp.where(valid, in_table_units - self.n * jnp.log(self.scale), -jnp.inf)


def _usable(hurst: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return where H is in range, and a stand-in elsewhere, so that no NaN enters a gradient."""
    valid = (hurst > 0) & (hurst < 1)
    return valid, jnp.where(valid, hurst, 0.5)
