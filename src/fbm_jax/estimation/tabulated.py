"""The likelihood of compressed series in the user's units, for traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import Array
from fbm_jax.estimation.problem import LOG_2PI
from fbm_jax.likelihood.compressed import Compressed
from fbm_jax.likelihood.table import fields_at, with_poles


class Estimate(NamedTuple):
    """Maximum likelihood estimates, and the log-likelihood that they reach."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array


class Method(NamedTuple):
    """Which likelihood is meant: the restricted or the full one, with μ free or fixed at 0."""

    restricted: bool = False
    drift: bool = True

    @property
    def integrates_drift(self) -> bool:
        """Whether μ is integrated out. With no drift, the two likelihoods are the same."""
        return self.restricted and self.drift


class FourNumbers(NamedTuple):
    """m, Q, log det T and log √v at some H, for increments less their offset and over their scale."""

    mean: jax.Array
    quadratic: jax.Array
    log_det: jax.Array
    log_mean_sd: jax.Array

    @classmethod
    def from_fields(cls, fields: jax.Array, hurst: jax.Array, n: Array) -> "FourNumbers":
        """Return the numbers of n increments, given the fields of their table at H."""
        quadratic, both_log_dets = with_poles(hurst, fields, n - 1)
        return cls(fields[..., 2], quadratic, both_log_dets + 2 * fields[..., 3], fields[..., 3])

    def quadratic_about(self, mean: jax.Array) -> jax.Array:
        """Return the quadratic form of the increments less another mean than m."""
        return self.quadratic + ((mean - self.mean) * jnp.exp(-self.log_mean_sd)) ** 2

    def profile(self, n: Array, zero: jax.Array, method: Method) -> tuple[jax.Array, jax.Array]:
        """Return the best variance of one step, and the misfit. With no drift, the mean is `zero`.

        The misfit is −2 log L for each degree of freedom, less a constant. The best H minimises it.
        """
        quadratic = self.quadratic if method.drift else self.quadratic_about(zero)
        log_det = self.log_det - 2 * self.log_mean_sd if method.integrates_drift else self.log_det
        share = 1 / (n - method.integrates_drift)
        return quadratic * share, jnp.log(quadratic * share) + log_det * share


class Likelihood(NamedTuple):
    """A `Compressed` whose length is traced too, so that lengths with the same panels share compiled code."""

    table: jax.Array
    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    n: Array

    @classmethod
    def of(cls, data: Compressed) -> "Likelihood":
        """Return the likelihood of compressed series."""
        return cls(data.table, data.offset, data.scale, data.dt, np.asarray(data.n, data.scale.dtype))

    @property
    def zero(self) -> jax.Array:
        """An increment of 0, in the units of the table."""
        return -self.offset / self.scale

    def four_numbers(self, hurst: jax.Array) -> FourNumbers:
        """Return the numbers at H, which broadcasts with the batch."""
        return FourNumbers.from_fields(fields_at(self.table, hurst), hurst, self.n)

    def closed_forms(self, hurst: jax.Array, method: Method) -> Estimate:
        """Return the paper's (1.3) and (1.4), or NaN where H, dt or the data allow none."""
        valid, hurst = _usable(hurst)
        numbers = self.four_numbers(hurst)
        step_variance, misfit = numbers.profile(self.n, self.zero, method)
        mu = (self.offset + self.scale * numbers.mean) / self.dt if method.drift else 0.0
        sigma2 = (self.scale * self.dt**-hurst) ** 2 * step_variance
        loglik = -(self.n - method.integrates_drift) * ((LOG_2PI + 1 + misfit) / 2 + jnp.log(self.scale))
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
        quadratic = numbers.quadratic_about((mu * self.dt - self.offset) / self.scale)
        constant = self.n * (LOG_2PI + 2 * jnp.log(step_sd)) + numbers.log_det
        return jnp.where(valid, -(constant + quadratic * (self.scale / step_sd) ** 2) / 2, -jnp.inf)


def _usable(hurst: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return where H is in range, and a stand-in elsewhere, so that no NaN enters a gradient."""
    valid = (hurst > 0) & (hurst < 1)
    return valid, jnp.where(valid, hurst, 0.5)
