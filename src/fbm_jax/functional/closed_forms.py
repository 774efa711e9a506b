"""The estimators of Hu, Xiao and Zhang.

The paper observes Y = μt + σB^H(t) at t = (h, 2h, …, Nh)'. With Γ the covariance of B^H there,

    μ̂ = t'Γ⁻¹Y / t'Γ⁻¹t                                        (1.3)
    σ̂² = (Y'Γ⁻¹Y × t'Γ⁻¹t − (t'Γ⁻¹Y)²) / (N t'Γ⁻¹t)            (1.4)

Taking differences turns Y into the increments x, t into h1, and Γ into h^(2H) T, where T is the
covariance of unit fractional Gaussian noise. The quadratic forms do not change. All that follows
then rests on four numbers, which here are in units of one step, h = 1:

    m = 1'T⁻¹x / 1'T⁻¹1,    v = 1 / 1'T⁻¹1,    Q = (x − m1)'T⁻¹(x − m1),    log det T
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fbm_jax.arrays import EitherArray
from fbm_jax.numerics.distributions import LOG_2PI


class FourNumbers(NamedTuple):
    """m, Q, log det T and log √v at some H."""

    mean: jax.Array
    quadratic: jax.Array
    log_det: jax.Array
    log_mean_sd: jax.Array


class Method(NamedTuple):
    """Which likelihood is meant: the restricted or the full one, with μ free or fixed."""

    restricted: bool = False
    drift: bool = True

    @property
    def integrates_drift(self) -> bool:
        """Whether μ is integrated out. With no drift, the two likelihoods are the same."""
        return self.restricted and self.drift

    def degrees_of_freedom(self, n: EitherArray) -> EitherArray:
        """Return N, or N − 1 if one is spent on the drift."""
        return n - self.integrates_drift


def best_mean(numbers: FourNumbers) -> jax.Array:
    """Return (1.3): μ̂ h = m."""
    return numbers.mean


def quadratic_about(numbers: FourNumbers, mean: jax.Array) -> jax.Array:
    """Return (x − μ1)'T⁻¹(x − μ1) = Q + (μ − m)² / v."""
    return numbers.quadratic + ((mean - numbers.mean) * jnp.exp(-numbers.log_mean_sd)) ** 2


def best_variance(numbers: FourNumbers, n: EitherArray, fixed_mean: jax.Array, method: Method) -> jax.Array:
    """Return (1.4): σ̂² h^(2H) = Q / N. With no drift, the form is taken about `fixed_mean`."""
    quadratic = numbers.quadratic if method.drift else quadratic_about(numbers, fixed_mean)
    return quadratic / method.degrees_of_freedom(n)


def misfit(numbers: FourNumbers, n: EitherArray, fixed_mean: jax.Array, method: Method) -> jax.Array:
    """Return log σ̂² + log det T / N, which the best H minimises.

    It is −2 log L / N at μ̂ and σ̂², less the constant log 2π + 1. Integrating μ out divides det T by v.
    """
    log_det = numbers.log_det - 2 * numbers.log_mean_sd if method.integrates_drift else numbers.log_det
    variance = best_variance(numbers, n, fixed_mean, method)
    return jnp.log(variance) + log_det / method.degrees_of_freedom(n)


def log_density(numbers: FourNumbers, n: EitherArray, mean: jax.Array, sd: jax.Array) -> jax.Array:
    """Return log L at any mean and standard deviation of one step."""
    constant = n * (LOG_2PI + 2 * jnp.log(sd)) + numbers.log_det
    return -(constant + quadratic_about(numbers, mean) / sd**2) / 2
