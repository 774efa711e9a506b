"""What the JAX functions return."""

from typing import NamedTuple

import jax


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
