"""The likelihood of compressed series in the user's units, for traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.arrays import EitherArray
from fbm_jax.functional.compression import Compressed
from fbm_jax.functional.isolation import differentiable_where, keep_where, usable_hurst
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.formulas import Gls, Units
from fbm_jax.likelihood.table import Table
from fbm_jax.likelihood.whole_range import hurst_axis, plain_table


class Estimate(NamedTuple):
    """Maximum likelihood estimates, and the log-likelihood that they reach."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array


class Objective(NamedTuple):
    """Which likelihood is meant: the restricted or the full one, with μ free or fixed at 0."""

    restricted: bool = False
    drift: bool = True

    @property
    def integrates_drift(self) -> bool:
        """Whether μ is integrated out. With no drift, the two likelihoods are the same."""
        return self.restricted and self.drift

    def count(self, n: EitherArray) -> EitherArray:
        """Return the degrees of freedom: N, or N − 1 if one is spent on the drift."""
        return n - self.integrates_drift

    def totals(self, gls: Gls, zero: jax.Array) -> Gls:
        """Return the numbers that this likelihood rests on. `zero` is a drift of 0 in their units."""
        return gls if self.drift else formulas.with_drift_fixed(gls, zero)

    def misfit(self, gls: Gls, n: EitherArray, zero: jax.Array) -> jax.Array:
        """Return minus the profile log-likelihood of each degree of freedom, which the best H minimises."""
        return -formulas.profile(self.totals(gls, zero), self.count(n), self.integrates_drift) / self.count(n)


def table_of(series: jax.Array, n: EitherArray) -> Table:
    """Return the table whose series a `Compressed` holds."""
    return plain_table(hurst_axis(series.shape[-3], series.dtype), n, series)


class Likelihood(NamedTuple):
    """A `Compressed` without its static length, so that lengths with the same panels share compiled code."""

    series: jax.Array
    offset: jax.Array
    scale: jax.Array
    dt: jax.Array
    n: EitherArray

    @classmethod
    def of(cls, data: Compressed) -> "Likelihood":
        """Return the likelihood of compressed series."""
        return cls(series=data.table, offset=data.offset, scale=data.scale, dt=data.dt, n=data.observed)

    @property
    def units(self) -> Units:
        """The table's units."""
        return Units.of_drift(self.scale, self.dt, self.offset)

    @property
    def zero(self) -> jax.Array:
        """A drift of 0, in the table's units."""
        return -self.offset / self.scale

    @property
    def can_be_fitted(self) -> jax.Array:
        """Whether each series is finite and not constant, and has a positive dt."""
        some_quadratic = self.series[..., 0, 0, 0]  # the mean of (1 − H) Q over the first panel
        # In the table's unit Q is of order 1 or more, unless it is only the rounding of a constant.
        return (some_quadratic > jnp.finfo(self.series.dtype).eps) & (self.dt > 0)

    def differentiable_where(self, usable: jax.Array) -> "Likelihood":
        """Return the same likelihood, with no derivative for the series that are not `usable`."""
        return self._replace(
            series=differentiable_where(usable[..., None, None, None], self.series),
            offset=differentiable_where(usable, self.offset),
            scale=differentiable_where(usable, self.scale),
            dt=differentiable_where(usable, self.dt),
        )

    def gls(self, hurst: jax.Array) -> Gls:
        """Return the numbers in the table's units. H broadcasts with the batch."""
        return table_of(self.series, self.n).gls(None, Point(hurst=hurst), regression=True)

    def misfit(self, hurst: jax.Array, objective: Objective) -> jax.Array:
        """Return what the best H minimises."""
        return objective.misfit(self.gls(hurst), self.n, self.zero)

    def estimate(self, hurst: jax.Array, objective: Objective) -> Estimate:
        """Return the paper's (1.3) and (1.4), or NaN where H, dt or the data allow none."""
        data = self.differentiable_where(self.can_be_fitted)
        in_range, hurst = usable_hurst(hurst)
        hurst = differentiable_where(self.can_be_fitted, hurst)
        gls = data.gls(hurst)
        units = data.units
        totals = objective.totals(gls, data.zero)
        count = objective.count(data.n)
        restricted = objective.integrates_drift
        mu = units.coefficients(gls.coefficients)[..., 0, 0] if objective.drift else 0.0
        sigma2 = units.sigma(FBM, Point(hurst=hurst)) ** 2 * formulas.best_variance(totals, count)
        loglik = formulas.profile(totals, count, restricted) + units.log_jacobian(data.n, 1, restricted)
        valid = in_range & self.can_be_fitted & (gls.quadratic > 0)
        return Estimate(*(jnp.where(valid, value, jnp.nan) for value in (mu, sigma2, hurst, loglik)))

    def log_density(self, mu: jax.Array, sigma: jax.Array, hurst: jax.Array) -> jax.Array:
        """Return the log-density of the increments, or −inf for parameters out of range."""
        has_data = jnp.isfinite(self.offset) & (self.dt > 0)
        data = self.differentiable_where(has_data)
        in_range, hurst = usable_hurst(hurst)
        in_range = in_range & (sigma > 0) & (self.dt > 0)
        usable = in_range & has_data & ~jnp.isnan(mu)
        hurst = differentiable_where(usable, hurst)
        units = Units.of_drift(data.scale, keep_where(usable, data.dt, 1), data.offset)
        step_sd = keep_where(usable, sigma, data.scale) / units.sigma(FBM, Point(hurst=hurst))
        mean = units.solver_coefficients(keep_where(usable, mu, 0)[..., None, None])[..., 0, 0]
        totals = formulas.with_drift_fixed(data.gls(hurst), mean)
        value = formulas.log_density(totals, data.n, step_sd, restricted=False)
        value += units.log_jacobian(data.n, 1, restricted=False)
        return keep_where(usable, value, jnp.where(in_range, jnp.nan, -jnp.inf))
