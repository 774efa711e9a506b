"""What the JAX functions return."""

from typing import NamedTuple

import jax

from fbm_jax.kernels.reversion import half_life, unit_plateau


class Estimate(NamedTuple):
    """Maximum likelihood estimates, and the log-likelihood that they reach."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array


class ExtendedEstimate(NamedTuple):
    """An `Estimate` of a model with noise or covariates. What the model lacks is None.

    `noise` is a standard deviation, and `beta` has a last axis for the covariates.
    """

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array
    noise: jax.Array | None
    beta: jax.Array | None


class RevertingEstimate(NamedTuple):
    """An `Estimate` of a path that is pulled back at the rate `reversion`. `beta` may be None."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    loglik: jax.Array
    reversion: jax.Array
    beta: jax.Array | None

    @property
    def half_life(self) -> jax.Array:
        """The time in which the pull halves a displacement."""
        return half_life(self.reversion)

    @property
    def plateau(self) -> jax.Array:
        """The mean squared displacement at long lags."""
        return self.sigma2 * unit_plateau(self.hurst, self.reversion)


class StandardErrors(NamedTuple):
    """The standard errors of an `Estimate`."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array


class ExtendedErrors(NamedTuple):
    """The standard errors of an `ExtendedEstimate`."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    noise: jax.Array | None
    beta: jax.Array | None


class RevertingErrors(NamedTuple):
    """The standard errors of a `RevertingEstimate`."""

    mu: jax.Array
    sigma2: jax.Array
    hurst: jax.Array
    reversion: jax.Array
    beta: jax.Array | None
