"""NumPyro distributions with the exact likelihood."""

from __future__ import annotations

from typing import ClassVar, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample
from numpyro.util import not_jax_tracer

from fbm_jax.errors import InputError, warn
from fbm_jax.functional.compression import Compressed, fetched_if_constant
from fbm_jax.functional.estimators import log_likelihood
from fbm_jax.functional.paths import sample_paths
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.series import arguments
from fbm_jax.series.kinds import Kind

_INSTEAD_OF_A_VALUE_A_TIME = {
    "mu": "For a mean that changes with time, use mu=0.0 and obs=y - mean.",
    "sigma": "For a scale that changes with time, wrap it in a TransformedDistribution.",
    "hurst": "H cannot change with time.",
    "dt": "For uneven times, observe data = fbm.compress(y, times=t), with n=data.n and dt=data.dt.",
}


class _Reading(TypedDict, total=False):
    """How the JAX functions are to read a draw."""

    kind: Kind
    origin: float


class _Fractional(Distribution):
    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "mu": constraints.real,
        "sigma": constraints.positive,
        "hurst": constraints.open_interval(0.0, 1.0),
        "dt": constraints.positive,
    }
    support = constraints.real_vector
    reparametrized_params: ClassVar[list[str]] = ["mu", "sigma", "hurst", "dt"]
    pytree_data_fields = ("mu", "sigma", "hurst", "dt")
    _reading: ClassVar[_Reading]

    def __init__(
        self,
        mu: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        hurst: ArrayLike = 0.5,
        n: int | None = None,
        dt: ArrayLike = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        length = arguments.whole_number("n", n, 2)
        self.mu, self.sigma, self.hurst, self.dt = promote_shapes(mu, sigma, hurst, dt)
        batch_shape = jnp.broadcast_shapes(*map(jnp.shape, (mu, sigma, hurst, dt)))
        super().__init__(batch_shape, (length,), validate_args=validate_args)

    @property
    def n(self) -> int:
        """The number of values in a draw."""
        return self.event_shape[0]

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Return exact draws that are differentiable in the parameters."""
        size = (*sample_shape, *self.batch_shape)
        return sample_paths(
            key, self.n, self.hurst, mu=self.mu, sigma=self.sigma, dt=self.dt, size=size, **self._reading
        )

    @validate_sample
    def log_prob(self, value: ArrayLike | Compressed) -> jax.Array:
        """Return the exact log-density of an array, or of series that `compress` has reduced."""
        self._warn_if_batched_over_time(value.shape if isinstance(value, Compressed) else jnp.shape(value))
        if isinstance(value, Compressed):
            return self._compressed_log_prob(value)
        if jnp.shape(value)[-1:] != self.event_shape:
            raise InputError(
                f"The value has the shape {jnp.shape(value)}, but its last axis must have n = {self.n} "
                "entries. A path leaves out its origin: pass y[..., 1:] - y[..., :1]."
            )
        return log_likelihood(value, self.mu, self.sigma, self.hurst, dt=self.dt, **self._reading)

    def _warn_if_batched_over_time(self, shape: tuple[int, ...]) -> None:
        """Warn if a parameter has a value for each time, which makes a batch that repeats the data."""
        series = shape[:-1]
        if series[-1:] == (self.n,) and len(series) >= len(self.batch_shape):
            return  # there really are n series
        for name, remedy in _INSTEAD_OF_A_VALUE_A_TIME.items():
            if jnp.shape(getattr(self, name))[-1:] == (self.n,):
                warn(
                    f"{name} has {self.n} values, one for each time, but {type(self).__name__} takes one for "
                    f"each series. That makes a batch, in which the data count {self.n} times. {remedy} "
                    f"If a batch is meant, pass {name}[..., None]."
                )

    def _compressed_log_prob(self, value: Compressed) -> jax.Array:
        if value.n != self.n:
            reading = ", ".join(f"{name}={option!r}" for name, option in self._reading.items())
            raise InputError(
                f"The compressed value has {value.n} increments, but n is {self.n}. For the values that "
                f"{type(self).__name__} draws, use compress(y, {reading})."
            )
        with jax.ensure_compile_time_eval():
            agree = (value.dt == 1) | (abs(value.dt - self.dt) <= 1e-6 * value.dt)
            conflict = not_jax_tracer(agree) and not agree.all()
        if conflict:
            raise InputError(
                "compress found another dt than the distribution has. Pass dt=data.dt to the distribution."
            )
        return jnp.where(agree, log_likelihood(value, self.mu, self.sigma, self.hurst, dt=self.dt), jnp.nan)

    def _validate_sample(self, value: ArrayLike | Compressed) -> ArrayLike:
        if isinstance(value, Compressed):  # a value that is not finite spreads to the mean increment
            return super()._validate_sample(value.offset[..., None])
        return super()._validate_sample(fetched_if_constant(value))

    def entropy(self) -> jax.Array:
        """Return the differential entropy, which is the same for a path and for its increments."""
        # At its mean, a normal log-density is n / 2 above its expectation.
        flat = np.zeros(self.n, jnp.result_type(float, self.sigma, self.hurst, self.dt))
        peak = log_likelihood(flat, 0.0, self.sigma, self.hurst, dt=self.dt, kind="increments")
        return jnp.broadcast_to(self.n / 2 - peak, self.batch_shape)

    @property
    def mean(self) -> jax.Array:
        """μt, where t is a value's time on a path, and dt for an increment."""
        return jnp.expand_dims(self.mu, -1) * self._durations()

    @property
    def variance(self) -> jax.Array:
        """σ²t^(2H), with the same t as the `mean`."""
        sigma, hurst = jnp.expand_dims(self.sigma, -1), jnp.expand_dims(self.hurst, -1)
        return sigma**2 * self._durations() ** (2 * hurst)

    def _durations(self) -> jax.Array:
        """Return the time over which each value of a draw is a change."""
        steps = jnp.arange(1.0, self.n + 1) if self._reading["kind"] == "path" else jnp.ones(self.n)
        return jnp.expand_dims(self.dt, -1) * jnp.broadcast_to(steps, self.shape())

    def _toeplitz(self, row: jax.Array) -> jax.Array:
        """Return the symmetric matrices that have these first rows."""
        return row[..., abs(np.arange(self.n)[:, None] - np.arange(self.n))]


class FractionalBrownianMotion(_Fractional):
    """The values of Y(t) = μt + σB^H(t) at t = dt, 2 dt, …, n dt. The origin Y(0) = 0 is left out.

    Args:
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        hurst: H, strictly between 0 and 1.
        n: The number of values, at least 2.
        dt: How long a step lasts.
    """

    _reading: ClassVar[_Reading] = {"kind": "path", "origin": 0.0}

    @property
    def covariance_matrix(self) -> jax.Array:
        """σ²(s^(2H) + t^(2H) − |s − t|^(2H)) / 2, which has n² entries."""
        variance = self.variance
        by_lag = jnp.concatenate([jnp.zeros_like(variance[..., :1]), variance[..., :-1]], axis=-1)
        return (variance[..., :, None] + variance[..., None, :] - self._toeplitz(by_lag)) / 2


class FractionalGaussianNoise(_Fractional):
    """The n increments of `FractionalBrownianMotion`, with the same arguments."""

    _reading: ClassVar[_Reading] = {"kind": "increments"}

    @property
    def covariance_matrix(self) -> jax.Array:
        """σ² dt^(2H) γ(i − j), which has n² entries."""
        variance = self.variance
        hurst = jnp.broadcast_to(jnp.asarray(self.hurst, variance.dtype), self.batch_shape)
        return self._toeplitz(variance * FBM.autocovariance(self.n, Point(hurst=hurst)))
