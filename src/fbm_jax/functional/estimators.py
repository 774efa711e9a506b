"""The JAX functions: the paper's closed forms, the likelihood, H by gradient steps, and standard errors.

Each compresses the data and calls a compiled core, which all lengths with the same panels share.
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.functional.compression import Compressed, Series, compress_for
from fbm_jax.functional.information import StandardErrors, from_hessian
from fbm_jax.functional.likelihood import Estimate, Likelihood, Objective
from fbm_jax.functional.search import best_hurst
from fbm_jax.series import arguments, options
from fbm_jax.series.frames import is_series
from fbm_jax.series.kinds import Kind
from fbm_jax.series.matching import by_series
from fbm_jax.series.panel import as_array


def mle(
    y: Series,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> Estimate:
    """Return the closed forms (1.3) and (1.4) of Hu, Xiao and Zhang at a known H.

    Args:
        y: Series with time on the last axis, or the result of `compress`.
        hurst: H. It broadcasts with y's leading axes. Outside (0, 1) it gives NaN.
        dt: How long a step lasts. The default is 1, or what `compress` was given.
        kind: "path", "increments" or "prices", as for `fit`.
        origin: The value one step before the first. The paper has `origin=0.0`.
    """
    return _closed_forms(*_read(y, hurst, dt=dt, kind=kind, origin=origin), Objective())


def profile_log_likelihood(
    y: Series,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> jax.Array:
    """Return the log-likelihood at H, maximised over μ and σ. The arguments are those of `mle`."""
    return mle(y, hurst, dt=dt, kind=kind, origin=origin).loglik


def log_likelihood(
    y: Series,
    mu: ArrayLike,
    sigma: ArrayLike,
    hurst: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> jax.Array:
    """Return the exact Gaussian log-density of the increments, or −inf for parameters out of range.

    The parameters broadcast with y's leading axes. The other arguments are those of `mle`.
    """
    return _log_density(*_read(y, mu, sigma, hurst, dt=dt, kind=kind, origin=origin))


def joint_mle(
    y: Series,
    *,
    method: options.Method = "ml",
    drift: bool = True,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> Estimate:
    """Return the estimates at the H in [0.001, 0.999] that maximises the likelihood, as `fit` does.

    Newton steps with autodiff derivatives start from the peaks of a coarse grid. The result is
    differentiable in y to any order, by the implicit function theorem.

    Args:
        y: As for `mle`.
        method: "ml", or "reml" for the restricted likelihood. It is static under `jit`.
        drift: False fixes μ at 0. It is static too.
        dt: As for `mle`.
        kind: As for `mle`.
        origin: As for `mle`.
    """
    objective = _objective(method, drift)
    return _joint(*_read(y, dt=dt, kind=kind, origin=origin), objective)


def standard_errors(
    y: Series,
    estimate: Estimate,
    *,
    method: options.Method = "ml",
    drift: bool = True,
    known_hurst: bool = False,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
) -> StandardErrors:
    """Return the standard errors of μ, σ² and H, from the autodiff Hessian of the log-likelihood.

    A fixed parameter has the error 0. All are NaN where the likelihood does not curve downwards,
    which can happen when H is on a limit of its range.

    Args:
        y: As for `mle`.
        estimate: What `joint_mle` or `mle` returned. Pass the keywords that it was given here too.
        method: As for `joint_mle`.
        drift: As for `joint_mle`.
        known_hurst: Pass True for an estimate from `mle`, whose H was given and not fitted.
        dt: As for `mle`.
        kind: As for `mle`.
        origin: As for `mle`.
    """
    objective = _objective(method, drift)
    known_hurst = arguments.flag("known_hurst", known_hurst)
    if not all(hasattr(estimate, name) for name in StandardErrors._fields):
        raise InputError(f"estimate must be what joint_mle or mle returned, not a {type(estimate).__name__}.")
    point = estimate.mu, estimate.sigma2, estimate.hurst
    return _from_hessian(*_read(y, *point, dt=dt, kind=kind, origin=origin), objective, known_hurst)


def _objective(method: options.Method, drift: bool) -> Objective:
    restricted = arguments.choice("method", method, options.METHODS) == "reml"
    return Objective(restricted, arguments.flag("drift", drift))


def _read(
    y: Series, *parameters: ArrayLike, dt: ArrayLike | None, kind: Kind, origin: ArrayLike | None
) -> tuple[Likelihood, *tuple[jax.Array, ...]]:
    """Return y's likelihood followed by the parameters, all in one dtype."""
    if any(map(is_series, parameters)) and not isinstance(y, Compressed | jax.Array):
        labels = as_array(y)[1]
        parameters = tuple(by_series("A parameter", value, labels) for value in parameters)
    data = compress_for(parameters, y, dt=dt, kind=kind, origin=origin)
    return Likelihood.of(data), *(jnp.asarray(value, data.scale.dtype) for value in parameters)


_closed_forms = jax.jit(Likelihood.estimate, static_argnames="objective")
_log_density = jax.jit(Likelihood.log_density)
_from_hessian = jax.jit(from_hessian, static_argnames=("objective", "known_hurst"))


@partial(jax.jit, static_argnames="objective")
def _joint(likelihood: Likelihood, objective: Objective) -> Estimate:
    return likelihood.estimate(best_hurst(likelihood, objective), objective)
