"""Where each series' likelihood is highest, the estimates there, and their derivatives in the data."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray
from fbm_jax.functional.hurst_search import best_hurst
from fbm_jax.functional.isolation import usable_hurst
from fbm_jax.functional.ridge_search import global_maximum
from fbm_jax.functional.tabulated import Objective, Tabulated
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.triangular import inverse_root

# These keep a block's tables in the processor's cache. One on two axes also waits for its slowest climb.
_SERIES_A_BLOCK = 1024
_ON_TWO_AXES = 16


class Maximum(NamedTuple):
    """The estimates of each series, in the user's units. They mean something only where they are `valid`.

    Attributes:
        point: The shape parameters.
        coefficients: Those of the mean's terms, on a last axis.
        sigma: σ.
        noise: The noise's standard deviation.
        step_sd: One step's standard deviation.
        loglik: The log-likelihood.
        valid: Whether the data, and the parameters that were given, allow an estimate.
    """

    point: Point
    coefficients: EitherArray
    sigma: EitherArray
    noise: EitherArray
    step_sd: EitherArray
    loglik: EitherArray
    valid: jax.Array


def in_range(data: Tabulated) -> tuple[Tabulated, jax.Array]:
    """Return the data with ½ in place of a known H that is out of range, and which series can be fitted."""
    if data.hurst is None:
        return data, data.can_be_fitted
    valid, hurst = usable_hurst(data.hurst)
    return data._replace(hurst=hurst), data.can_be_fitted & valid


def maximum(data: Tabulated, objective: Objective) -> Maximum:
    """Return the paper's (1.3) and (1.4) at the best values of the shape parameters that are not known."""
    data, valid = in_range(data)
    point = best_point(data, objective)
    restricted = objective.restricted
    likelihood = data.differentiable_where(data.can_be_fitted).likelihood(objective.terms)
    point = Point(point | likelihood.held)
    gls = likelihood.gls(..., point, regression=True)
    step_sd = likelihood.step_sd(..., point, gls, restricted)
    units = likelihood.units
    return Maximum(
        point=point,
        coefficients=units.coefficients(gls.coefficients)[..., 0, :],
        sigma=step_sd * likelihood.sigma_unit(..., point),
        noise=_noise(data, point, step_sd * units.scale),
        step_sd=step_sd * units.scale,
        loglik=likelihood.profile(..., point, restricted, gls) + likelihood.log_jacobian(restricted),
        valid=valid & (gls.quadratic > 0),
    )


def _noise(data: Tabulated, point: Point, step_sd: jax.Array) -> jax.Array:
    if (noise := data.table.whole.kernel.noise) is None:
        return jnp.zeros_like(step_sd)
    if data.noise is not None:
        return data.noise + jnp.zeros_like(step_sd)
    has_noise = point[noise.name] > 0  # the root has no derivative at 0
    return jnp.where(has_noise, step_sd * jnp.sqrt(jnp.where(has_noise, point[noise.name], 1)), 0)


def best_point(data: Tabulated, objective: Objective) -> Point:
    """Return the shape parameters at each series' maximum. Any known H must be in range."""
    return _best_point(data, objective) if data.varies else data.held


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _best_point(data: Tabulated, objective: Objective) -> Point:
    if not data.table.whole.has_two_axes:
        return Point(hurst=data.by_block(partial(best_hurst, objective=objective), _SERIES_A_BLOCK))

    def search(one: Tabulated) -> Point:
        point, _ = global_maximum(one.widened().one_row(objective.terms), objective.restricted)
        return point.map(lambda values: values.astype(one.scale.dtype))

    return data.by_block(lambda block: block.each(search), _ON_TWO_AXES, by_device=True)


@_best_point.defjvp
def _(objective: Objective, primals: tuple[Tabulated], tangents: tuple[Tabulated]) -> tuple[Point, Point]:
    # The implicit function theorem: the slope stays zero as the data move.
    (data,) = primals
    point = _best_point(data, objective)
    usable = data.can_be_fitted
    unmoved = data.likelihood(objective.terms)
    chart = unmoved.chart(unmoved.model.varying)
    dtype = data.scale.dtype
    centre = chart.positions(point).astype(dtype)

    def at(positions: jax.Array, moved: Tabulated) -> Point:
        known = moved.held.map(lambda values: values + jnp.zeros_like(point.hurst))
        return chart.moved(Point(point | known), positions).map(lambda values: values.astype(dtype))

    def derivatives(moved: Tabulated) -> tuple[jax.Array, jax.Array]:
        moved = moved.differentiable_where(usable)
        likelihood = moved.likelihood(objective.terms)
        slope = jax.jacfwd(
            lambda shift: likelihood.profile(..., at(centre + shift, moved), objective.restricted)
        )
        no_shift = jnp.zeros(centre.shape[-1], dtype)
        return slope(no_shift), jax.jacfwd(slope)(no_shift)

    (_, hessian), (pull, _) = jax.jvp(derivatives, primals, tangents)
    lower, upper = chart.limits.astype(dtype)
    margin = float(np.finfo(dtype).eps) ** 0.5
    is_free = (centre > lower + margin) & (centre < upper - margin) & usable[..., None]
    both_free = is_free[..., None] & is_free[..., None, :]
    root = inverse_root(jnp.where(both_free, -hessian, np.eye(len(lower), dtype=dtype))[..., None])[..., 0]
    root = jnp.where(both_free & jnp.isfinite(root), root, 0)
    along = (root * jnp.where(is_free, pull, 0)[..., None]).sum(axis=-2)
    moves = (root * along[..., None, :]).sum(axis=-1)

    def isolated(positions: jax.Array, moved: Tabulated) -> Point:
        return at(positions, moved.differentiable_where(usable))

    return point, jax.jvp(isolated, (centre, data), (moves, *tangents))[1]
