"""NumPyro distributions with the exact likelihood."""

from __future__ import annotations

from typing import ClassVar, TypedDict, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from fbm_jax.arrays import EitherArray, Floats, namespace
from fbm_jax.bayes import observations
from fbm_jax.errors import InputError
from fbm_jax.functional.compressed import Compressed
from fbm_jax.functional.compression import fetched_if_constant
from fbm_jax.functional.estimators import log_likelihood
from fbm_jax.functional.paths import StepParameters, noise_sd, sample_paths
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.spectral import inverse_diagonal
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.runtime.setup import kernel_for, with_noise
from fbm_jax.series import arguments
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import NoisePlace, ProcessName
from fbm_jax.series.panel import as_array


class _Reading(TypedDict, total=False):
    """How the JAX functions are to read a draw."""

    kind: Kind
    origin: float


_INCREMENTS = _Reading(kind="increments")


class _Measurement(TypedDict, total=False):
    """The JAX functions' keywords for the process and how it is measured."""

    noise: ArrayLike
    noise_on: NoisePlace
    exposure: float
    process: ProcessName


class Fractional(Distribution):
    """What a path and its increments share. The arguments are those of `FractionalBrownianMotion`."""

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "mu": constraints.real,
        "sigma": constraints.positive,
        "hurst": constraints.open_interval(0.0, 1.0),
        "dt": constraints.positive,
        "noise": constraints.nonnegative,
        "loc": constraints.real_vector,
    }
    support = constraints.real_vector
    reparametrized_params: ClassVar[list[str]] = list(arg_constraints)
    pytree_data_fields = tuple(arg_constraints)
    # NumPyro needs arrays, so an absent noise or loc is stored as 0, and these say what there is.
    pytree_aux_fields = "kernel", "has_loc"
    reading: ClassVar[_Reading]

    def __init__(
        self,
        mu: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        hurst: ArrayLike = 0.5,
        n: int | None = None,
        dt: ArrayLike = 1.0,
        *,
        noise: ArrayLike | None = None,
        noise_on: NoisePlace = "path",
        exposure: float = 0.0,
        process: ProcessName = "fbm",
        loc: ArrayLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        length = arguments.whole_number("n", n, 2)
        self.kernel = with_noise(kernel_for(process, exposure), noise is not None, noise_on)
        self.has_loc = loc is not None
        means = _checked_loc(0.0 if loc is None else loc, length)
        parameters = mu, sigma, hurst, dt, noise_sd(noise)
        batch_shape = jnp.broadcast_shapes(means.shape[:-1], *map(jnp.shape, parameters))
        self.mu, self.sigma, self.hurst, self.dt, self.noise = promote_shapes(*parameters, shape=batch_shape)
        (self.loc,) = promote_shapes(means, shape=(*batch_shape, length))
        super().__init__(batch_shape, (length,), validate_args=validate_args)

    @property
    def n(self) -> int:
        """The number of values in a draw."""
        return self.event_shape[0]

    @property
    def step_parameters(self) -> StepParameters:
        """The parameters of the increments, as arrays of one dtype."""
        return StepParameters.of(self.hurst, self.mu, self.sigma, self.dt, self.noise)

    @property
    def _is_path(self) -> bool:
        return self.reading["kind"] == "path"

    @property
    def _measurement(self) -> _Measurement:
        options = _Measurement(
            exposure=self.kernel.exposure, process=cast(ProcessName, self.kernel.process.name)
        )
        if self.kernel.noise is not None:
            options.update({"noise": self.noise, "noise_on": self.kernel.noise.kind.place})
        return options

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Return exact draws that are differentiable in the parameters."""
        steps = sample_paths(
            key,
            self.n,
            self.hurst,
            mu=self.mu,
            sigma=self.sigma,
            dt=self.dt,
            size=(*sample_shape, *self.batch_shape),
            kind="increments",
            **self._measurement,
        )
        return self.values_from(steps)

    def values_from(self, steps: jax.Array) -> jax.Array:
        """Return the draw that has these increments before `loc` is added."""
        values = jnp.cumsum(steps, axis=-1) if self._is_path else steps
        return values + self.loc if self.has_loc else values

    @validate_sample
    def log_prob(self, value: ArrayLike | Compressed) -> jax.Array:
        """Return the exact log-density of an array, or of series that `compress` has reduced."""
        observations.warn_if_batched_over_time(self, value)
        if isinstance(value, Compressed):
            return self._compressed_log_prob(value)
        return self._log_likelihood(self._less_loc(value), self.mu, self.reading)

    def pointwise_log_prob(self, value: ArrayLike) -> jax.Array:
        """Return the log-density of each of the n increments given all the others, for leave-one-out checks.

        Each series takes O(n log n). For many posterior draws, use `jax.lax.map` or `jax.vmap`, or give the
        parameters an axis of draws. A series that has a NaN gets NaN for every increment.
        """
        if isinstance(value, Compressed):
            raise InputError("pointwise_log_prob needs each value. Pass the series that was compressed.")
        observations.warn_if_batched_over_time(self, value)
        values = self._less_loc(value)
        if self._is_path:
            values = namespace(values).diff(values, prepend=0)
        steps = values - jnp.expand_dims(self.mu * self.dt, -1)
        shape = jnp.broadcast_shapes(steps.shape, *((*one.shape, 1) for one in self.step_parameters))
        first_unit = jnp.zeros(self.n, steps.dtype).at[0].set(1)
        columns = jnp.stack([jnp.broadcast_to(column, shape) for column in (steps, first_unit)])
        # The gradient of a normal log-density at x is −C⁻¹x, where C is the covariance.
        solved, first = jax.grad(lambda x: -self._log_likelihood(x, 0.0, _INCREMENTS).sum())(columns)
        precisions = inverse_diagonal(first)
        terms = (jnp.log(precisions) - LOG_2PI - solved**2 / precisions) / 2
        # A series with a gap has the gradient 0, which would pass for a perfect fit.
        return jnp.where(jnp.isfinite(steps).all(axis=-1, keepdims=True), terms, jnp.nan)

    def _less_loc(self, value: ArrayLike) -> EitherArray:
        """Return n observed values without `loc`. Constants stay on the host, to be reduced only once."""
        if np.shape(value)[-1:] != self.event_shape:
            raise InputError(
                f"The value has the shape {np.shape(value)}, but its last axis must have n = {self.n} "
                "entries. A path leaves out its origin: pass y[..., 1:] - y[..., :1]."
            )
        values, loc = fetched_if_constant((_array(value), self.loc))
        return values - loc if self.has_loc else values

    def _log_likelihood(self, values: ArrayLike, mu: ArrayLike, reading: _Reading) -> jax.Array:
        return log_likelihood(values, mu, self.sigma, self.hurst, dt=self.dt, **reading, **self._measurement)

    def _compressed_log_prob(self, data: Compressed) -> jax.Array:
        observations.check_compressed(self, data)
        same_dt = observations.has_same_dt(data, self.dt)
        noise = None if data.kernel.noise is None else self.noise
        log_density = log_likelihood(data, self.mu, self.sigma, self.hurst, dt=self.dt, noise=noise)
        return jnp.where(same_dt, log_density, jnp.nan)

    def _validate_sample(self, value: ArrayLike | Compressed) -> ArrayLike:
        if isinstance(value, Compressed):  # a value that is not finite spreads to the mean increment
            return super()._validate_sample(value.offset[..., None])
        return super()._validate_sample(fetched_if_constant(_array(value)))

    def entropy(self) -> jax.Array:
        """Return the differential entropy, which is the same for a path and for its increments."""
        # At its mean, a normal log-density is n / 2 above its expectation.
        flat = np.zeros(self.n, self.step_parameters.hurst.dtype)
        return jnp.broadcast_to(self.n / 2 - self._log_likelihood(flat, 0.0, _INCREMENTS), self.batch_shape)

    @property
    def mean(self) -> jax.Array:
        """`loc` + μt, where t is a value's time on a path, and dt for an increment."""
        _, mu, _, dt, _ = self.step_parameters
        steps = jnp.broadcast_to((mu * dt)[..., None], self.shape())
        means = steps * self._lags.astype(steps.dtype)
        return means + self.loc if self.has_loc else means

    @property
    def variance(self) -> jax.Array:
        """The variance of each value. For plain fBm it is σ²t^(2H), with the same t as the `mean`."""
        point, step_variance, noise_variance = self._scales()
        variance = step_variance * self.kernel.noiseless.displacement(self._lags, point)
        if self.kernel.noise is not None:
            variance += noise_variance * self.kernel.noise.kind.variance(self._lags).astype(variance.dtype)
        return jnp.broadcast_to(variance, self.shape())

    @property
    def _lags(self) -> Floats:
        """The number of steps over which each value of a draw is a change."""
        return np.arange(1.0, self.n + 1) if self._is_path else np.ones(self.n)

    def _scales(self) -> tuple[Point, jax.Array, jax.Array]:
        """Return the kernel's point, and the variances of a sharp step and of an error, with a time axis."""
        hurst, _, sigma, dt, noise = self.step_parameters
        point = Point(hurst=hurst)
        step_sd = sigma * self.kernel.process.step_sd(dt, point)
        return point, step_sd[..., None] ** 2, noise[..., None] ** 2

    def _toeplitz(self, row: jax.Array) -> jax.Array:
        """Return the symmetric matrices that have these first rows."""
        return row[..., abs(np.arange(self.n)[:, None] - np.arange(self.n))]


class FractionalBrownianMotion(Fractional):
    """The values of Y(t) = μt + σB^H(t) at t = dt, 2 dt, …, n dt. The origin Y(0) = 0 is left out.

    Args:
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        hurst: H, strictly between 0 and 1.
        n: The number of values, at least 2.
        dt: How long a step lasts.
        noise: The standard deviation of white measurement noise. On a path the origin has an error like
            every other value, as in `fit`, so a draw is the difference from a first noisy value.
        noise_on: Where the noise is added: to the "path", or to the "increments".
        exposure: The share of each step over which a value of the path is averaged, from 0 to 1.
        process: "fbm", or "arfima" for steps that are ARFIMA(0, d, 0) with d = H − ½.
        loc: A mean that is added to the values, of shape (..., n). The other parameters have one value for
            each series.
    """

    reading: ClassVar[_Reading] = {"kind": "path", "origin": 0.0}

    @property
    def covariance_matrix(self) -> jax.Array:
        """(V(s) + V(t) − V(|s − t|)) / 2, where V is the `variance`. It has n² entries."""
        variance = self.variance
        by_lag = jnp.concatenate([jnp.zeros_like(variance[..., :1]), variance[..., :-1]], axis=-1)
        return (variance[..., :, None] + variance[..., None, :] - self._toeplitz(by_lag)) / 2


class FractionalGaussianNoise(Fractional):
    """The n increments of `FractionalBrownianMotion`, with the same arguments.

    `loc` is added to these increments. For an error in each of them, as in a stationary series that is
    measured with noise, pass `noise_on="increments"`.
    """

    reading: ClassVar[_Reading] = _INCREMENTS

    @property
    def covariance_matrix(self) -> jax.Array:
        """σ² dt^(2H) γ(i − j) for plain fGn, plus the noise's share. It has n² entries."""
        point, step_variance, noise_variance = self._scales()
        row = step_variance * self.kernel.noiseless.autocovariance(self.n, point)
        if self.kernel.noise is not None:
            kind = self.kernel.noise.kind
            of_noise = np.zeros(self.n, row.dtype)
            of_noise[:2] = kind.variance(1.0), kind.neighbour_covariance
            row += noise_variance * of_noise
        return self._toeplitz(jnp.broadcast_to(row, self.shape()))


def _array(value: ArrayLike) -> EitherArray:
    """Return a JAX array as it is, and anything else as a NumPy array in time order."""
    return value if isinstance(value, jax.Array) else as_array(value)[0]


def _checked_loc(loc: ArrayLike, n: int) -> EitherArray:
    """Return `loc` with a time axis, which has n entries or one."""
    means = _array(loc)
    if means.shape[-1:] not in ((), (1,), (n,)):
        raise InputError(
            f"loc has the shape {means.shape}, but its last axis is time and must have n = {n} entries. "
            "For one number for each series, pass loc[..., None]."
        )
    return means if means.ndim else means[None]
