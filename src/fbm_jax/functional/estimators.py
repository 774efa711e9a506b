"""The JAX functions: the paper's closed forms, the likelihood, its maximum, standard errors and intervals.

Each compresses the data and calls a compiled core, which all lengths with the same form of table share.
"""

from __future__ import annotations

from functools import partial
from typing import NoReturn, TypeAlias, Unpack

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.functional.arguments import Noise, checked_beta, is_flag, read
from fbm_jax.functional.compressed import Series
from fbm_jax.functional.compression import Reading
from fbm_jax.functional.density import Parameters, log_density
from fbm_jax.functional.estimates import (
    Estimate,
    ExtendedErrors,
    ExtendedEstimate,
    RevertingErrors,
    RevertingEstimate,
    StandardErrors,
)
from fbm_jax.functional.information import from_hessian
from fbm_jax.functional.isolation import keep_where
from fbm_jax.functional.limits import confidence_limits
from fbm_jax.functional.maximum import in_range, maximum
from fbm_jax.functional.tabulated import Objective, Tabulated
from fbm_jax.inference.mixture import RULES
from fbm_jax.kernels.reversion import RATE, half_life
from fbm_jax.numerics.distributions import FEWEST_DF
from fbm_jax.series import arguments, options
from fbm_jax.series.terms import Terms

Limits: TypeAlias = dict[str, tuple[jax.Array, jax.Array]]
AnyEstimate: TypeAlias = Estimate | ExtendedEstimate | RevertingEstimate
AnyErrors: TypeAlias = StandardErrors | ExtendedErrors | RevertingErrors


def mle(
    y: Series,
    hurst: ArrayLike,
    *,
    drift: bool | None = None,
    noise: Noise = None,
    reversion: Noise = None,
    **reading: Unpack[Reading],
) -> AnyEstimate:
    """Return the closed forms (1.3) and (1.4) of Hu, Xiao and Zhang at a known H.

    With noise they are taken at its best ratio to σ, which is searched for.

    Args:
        y: Series with time on the last axis, or the result of `compress`.
        hurst: H. It broadcasts with y's leading axes. Outside (0, 1) it gives NaN.
        drift: As for `joint_mle`.
        noise: True estimates each series' measurement noise. A standard deviation fixes it, and broadcasts
            like H. By default it is estimated if y was compressed with noise, and otherwise there is none.
        reversion: The same for the rate at which the path is pulled back. It cannot go with noise. A known
            rate gives NaN unless it is between 0.01 over the span and 5 over the step.
        **reading: `dt`, `kind`, `origin`, `noise_on`, `exposure`, `process` and `exog`, as for `compress`.
            The paper has `origin=0.0`. Compressed series keep what `compress` was given, but take a new `dt`.

    Returns:
        `mu`, `sigma2`, `hurst` and `loglik`. With noise or covariates, `noise` and `beta` follow. With
        reversion, `reversion` and `beta` do.
    """
    if hurst is None:
        raise InputError("hurst is None, but mle takes a known H. To estimate it, use joint_mle.")
    data, _ = read(y, hurst, noise, reversion, reading)
    return _estimate(data, _objective(data, "ml", drift))


def profile_log_likelihood(
    y: Series,
    hurst: ArrayLike,
    *,
    drift: bool | None = None,
    noise: Noise = None,
    reversion: Noise = None,
    **reading: Unpack[Reading],
) -> jax.Array:
    """Return the log-likelihood at H, maximised over all else. The arguments are those of `mle`."""
    return mle(y, hurst, drift=drift, noise=noise, reversion=reversion, **reading).loglik


def log_likelihood(
    y: Series,
    mu: ArrayLike,
    sigma: ArrayLike,
    hurst: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    reversion: ArrayLike | None = None,
    **reading: Unpack[Reading],
) -> jax.Array:
    """Return the exact Gaussian log-density of the increments, or −inf for parameters out of range.

    The parameters broadcast with y's leading axes, so each series may have its own or all may share one.

    Args:
        y: As for `mle`.
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        hurst: H.
        noise: The standard deviation of the measurement noise, if there is any.
        beta: The covariates' coefficients on a last axis, if there are any.
        reversion: The rate at which the path is pulled back, within the range that `mle` states.
        **reading: As for `mle`.
    """
    if is_flag(noise) and (isinstance(noise, jax.core.Tracer) or noise):
        raise InputError("log_likelihood estimates nothing, so noise must be a standard deviation, not True.")
    data, given = read(y, None, noise, reversion, reading, Parameters(mu, sigma, hurst, None, beta))  # type: ignore[arg-type]
    if data.table.whole.kernel.noise and data.noise is None:
        raise InputError(
            "y was compressed with noise. Pass its standard deviation as noise, or 0.0 for none."
        )
    if data.table.whole.reverts and data.reversion is None:
        raise InputError("log_likelihood estimates nothing, so pass the rate itself as reversion.")
    given = checked_beta(given, data)._replace(noise=data.noise, reversion=data.reversion)
    return _log_density(data._replace(noise=None, reversion=None), given)


def joint_mle(
    y: Series,
    *,
    method: options.Method = "ml",
    drift: bool | None = None,
    noise: Noise = None,
    reversion: Noise = None,
    **reading: Unpack[Reading],
) -> AnyEstimate:
    """Return the estimates at the H in [0.001, 0.999] that maximises the likelihood, as `fit` does.

    Newton steps start from the peaks of a coarse grid. The result is differentiable in y, in the covariates
    and in a known noise, to any order, by the implicit function theorem.

    Args:
        y: As for `mle`.
        method: "ml", or "reml" for the restricted likelihood. It is static under `jit`.
        drift: False fixes μ at 0, which is the default with reversion. It is static too.
        noise: As for `mle`.
        reversion: As for `mle`.
        **reading: As for `mle`.
    """
    data, _ = read(y, None, noise, reversion, reading)
    return _estimate(data, _objective(data, method, drift))


def standard_errors(
    y: Series,
    estimate: AnyEstimate,
    *,
    method: options.Method = "ml",
    drift: bool | None = None,
    known_hurst: bool = False,
    noise: Noise = None,
    reversion: Noise = None,
    **reading: Unpack[Reading],
) -> AnyErrors:
    """Return the standard errors of an estimate, from the autodiff Hessian of the log-likelihood.

    A fixed parameter has the error 0. All are NaN where the likelihood does not curve downwards,
    which can happen when H is on a limit of its range. For intervals, `conf_int` covers better.

    Args:
        y: As for `mle`.
        estimate: What `joint_mle` or `mle` returned. Pass the keywords that it was given here too.
        method: As for `joint_mle`.
        drift: As for `joint_mle`.
        known_hurst: Pass True for an estimate from `mle`, whose H was given and not fitted.
        noise: As for `mle`.
        reversion: As for `mle`.
        **reading: As for `mle`.
    """
    known_hurst = arguments.flag("known_hurst", known_hurst)
    if not all(hasattr(estimate, name) for name in StandardErrors._fields):
        raise InputError(f"estimate must be what joint_mle or mle returned, not a {type(estimate).__name__}.")
    extras = (
        getattr(estimate, name) if name in getattr(estimate, "_fields", ()) else None
        for name in ("noise", "beta", RATE)
    )
    data, point = read(
        y, None, noise, reversion, reading, Parameters(estimate.mu, estimate.sigma2, estimate.hurst, *extras)
    )
    whole = data.table.whole
    has = tuple(part is not None for part in (point.noise, point.beta, point.reversion))
    if has != (whole.kernel.noise is not None, whole.covariates > 0, whole.reverts):
        raise InputError(
            "estimate is of another model. Pass the noise, reversion and exog that it was given."
        )
    return _standard_errors(data, checked_beta(point, data), _objective(data, method, drift), known_hurst)


def conf_int(
    y: Series,
    level: float = 0.95,
    *,
    hurst: ArrayLike | None = None,
    drift: bool | None = None,
    noise: Noise = None,
    reversion: Noise = None,
    **reading: Unpack[Reading],
) -> Limits:
    """Return the confidence intervals of `fit`: for each parameter by name, its lower and upper limits.

    The names are "mu", "sigma", "sigma2" and "hurst", and where they apply "d", "noise", "beta", "reversion",
    "half_life" and "plateau". A fixed parameter has its value as both limits. A series that leaves the mean's
    coefficients fewer than four degrees of freedom gets NaN. The limits have no derivative.

    Args:
        y: As for `mle`.
        level: The chance that an interval covers the true value. It is static under `jit`.
        hurst: H, if it is known.
        drift: As for `joint_mle`.
        noise: As for `mle`.
        reversion: As for `mle`.
        **reading: As for `mle`.

    Examples:
        >>> import fbm_jax as fbm
        >>> lower, upper = fbm.conf_int(fbm.datasets.load("nile"), kind="increments")["hurst"]
        >>> print(f"{lower:.2f} {upper:.2f}")
        0.71 0.97
    """
    if isinstance(level, str):
        raise InputError(f'conf_int gives the limits of all parameters. Use conf_int(y)["{level}"].')
    if isinstance(level, jax.core.Tracer):
        raise InputError(
            "level cannot be traced. Make it static, as in functools.partial(conf_int, level=0.9)."
        )
    data, _ = read(y, hurst, noise, reversion, reading)
    return _limits(data, _objective(data, "reml", drift).terms, arguments.real("level", level, 0, 1))


def _objective(data: Tabulated, method: options.Method, drift: bool | None) -> Objective:
    drift = not data.table.whole.reverts if drift is None else drift
    restricted = arguments.choice("method", method, options.METHODS) == "reml"
    covariates = tuple(f"x{j + 1}" for j in range(data.table.whole.covariates))
    return Objective(restricted, Terms(drift=arguments.flag("drift", drift), covariates=covariates))


def _is_extended(data: Tabulated) -> bool:
    return bool(data.table.whole.kernel.noise or data.table.whole.covariates)


_log_density = jax.jit(log_density)


@partial(jax.jit, static_argnames="objective")
def _estimate(data: Tabulated, objective: Objective) -> AnyEstimate:
    found = maximum(data, objective)
    drift = objective.terms.drift
    mu = found.coefficients[..., 0] if drift else jnp.zeros_like(found.sigma)
    values = mu, found.sigma**2, found.point.hurst, found.loglik, found.noise
    *plain, noise = (keep_where(found.valid, value, jnp.nan) for value in values)
    whole = data.table.whole
    if not (_is_extended(data) or whole.reverts):
        return Estimate(*plain)
    beta = jnp.where(found.valid[..., None], found.coefficients[..., int(drift) :], jnp.nan)
    if whole.reverts:
        rate = keep_where(found.valid, found.point[RATE] / data.dt, jnp.nan)
        return RevertingEstimate._make([*plain, rate, beta if whole.covariates else None])
    return ExtendedEstimate._make(
        [*plain, noise if whole.kernel.noise else None, beta if whole.covariates else None]
    )


@partial(jax.jit, static_argnames=("objective", "known_hurst"))
def _standard_errors(
    data: Tabulated, estimate: Parameters, objective: Objective, known_hurst: bool
) -> AnyErrors:
    """Both `estimate` and the errors that `from_hessian` returns have σ² in the field `sigma`."""
    sigma = jnp.sqrt(jnp.where(estimate.sigma > 0, estimate.sigma, 1)) * (estimate.sigma > 0)
    errors = from_hessian(data, estimate._replace(sigma=sigma), objective, known_hurst)
    if errors.reversion is not None:
        return RevertingErrors(*errors[:3], errors.reversion, errors.beta)
    return ExtendedErrors(*errors[:5]) if _is_extended(data) else StandardErrors(*errors[:3])


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
@partial(jax.jit, static_argnums=(1, 2))
def _limits(data: Tabulated, terms: Terms, level: float) -> Limits:
    found = confidence_limits(data, terms, level, RULES)[0]
    both = jnp.zeros((*data.shape, 2))
    found["mu"] = found["mu"][..., 0, :] if terms.drift else both
    found["sigma2"] = found["sigma"] ** 2
    if data.hurst is not None:
        found["hurst"] = both + data.hurst[..., None]
    if data.noise is not None:
        found["noise"] = both + data.noise[..., None]
    if data.reversion is not None:
        found[RATE] = both + data.reversion[..., None]
    if data.table.whole.reverts:
        found["half_life"] = half_life(found[RATE][..., ::-1])
        found["plateau"] = jnp.where((found[RATE] == 0)[..., ::-1], jnp.inf, found["plateau"])
    if data.table.whole.kernel.process.shows_d:
        found["d"] = found["hurst"] - 0.5
    if terms.covariates:
        found["beta"] = found["beta"][..., 0, :, :]
    valid = in_range(data)[1] & (data.table.n - terms.count >= FEWEST_DF)

    def checked(limit: jax.Array) -> jax.Array:
        own_axes = range(valid.ndim, limit.ndim)
        return keep_where(jnp.expand_dims(valid, own_axes), limit, jnp.nan).astype(data.scale.dtype)

    return {name: (checked(pair[..., 0]), checked(pair[..., 1])) for name, pair in found.items()}


@_limits.defjvp
def _(*_: object) -> NoReturn:
    raise InputError("conf_int has no derivative. Give it jax.lax.stop_gradient(y).")
