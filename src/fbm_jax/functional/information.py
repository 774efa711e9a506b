"""Standard errors from the observed information, in traced code."""

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.functional.density import Parameters
from fbm_jax.functional.isolation import differentiable_where, keep_where, usable_hurst
from fbm_jax.functional.tabulated import Objective, Tabulated
from fbm_jax.kernels.noise import NoiseRatio
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import RATE
from fbm_jax.likelihood import formulas
from fbm_jax.numerics.triangular import inverse_root
from fbm_jax.series.terms import Terms


def from_hessian(
    data: Tabulated, estimate: Parameters, objective: Objective, known_hurst: bool
) -> Parameters:
    """Return the square roots of the diagonal of the inverse of minus the Hessian, with σ²'s in σ's place.

    The Hessian is taken in rescaled coordinates, so that float32 neither overflows nor cancels on any data:
    σ² and a rate as shares of themselves, the noise in steps, and the coefficients along their covariance.
    """
    in_range, hurst = usable_hurst(estimate.hurst)
    usable = (
        data.can_be_fitted
        & in_range
        & jnp.isfinite(estimate.coefficients).all(axis=-1)
        & (estimate.sigma > 0)
    )
    if estimate.reversion is not None:
        usable = usable & data.tabulates(estimate.reversion)
    data = data.differentiable_where(data.can_be_fitted)
    hurst = differentiable_where(usable, hurst)
    sigma = keep_where(usable, estimate.sigma, data.scale)
    noise = None if estimate.noise is None else keep_where(usable, estimate.noise, 0) / data.scale
    coefficients = keep_where(usable[..., None], estimate.coefficients, 0)

    every_term, own_terms = data.likelihood(Terms()), data.likelihood(objective.terms)
    centre = every_term.units.solver_coefficients(coefficients[..., None, :])[..., 0, :]
    shape = Point(hurst=hurst)
    if estimate.reversion is not None:
        shape[RATE] = keep_where(usable, estimate.reversion * data.dt, 1)
    step_sd = data.step_sd(sigma, shape)
    names = (
        ["sigma2"] + ["hurst"] * (not known_hurst) + ["noise"] * (noise is not None and data.noise is None)
    )
    names += [RATE] * (RATE in shape and data.reversion is None)

    def shape_at(moves: dict[str, jax.Array]) -> tuple[Point, jax.Array]:
        """Return the shape parameters and one step's standard deviation, in the table's units."""
        point = Point(hurst=hurst + moves.get("hurst", 0))
        if RATE in shape:
            point[RATE] = shape[RATE] * (1 + moves.get(RATE, 0.0))
        moved_sd = data.step_sd(sigma, point) * jnp.sqrt(1 + moves.get("sigma2", 0.0))
        if noise is not None:
            point[NoiseRatio.name] = ((noise + step_sd * moves.get("noise", 0)) / moved_sd) ** 2
        return point, moved_sd

    # The factor is upper triangular. Less its first row and column, it leaves the drift alone.
    fixed = int(not objective.terms.drift)
    factor = every_term.gls(..., shape_at({})[0], regression=True).factor[..., 0, :, fixed:]
    directions = step_sd[..., None, None] * factor * (np.arange(centre.shape[-1]) >= fixed)[:, None]

    def log_density(moves: jax.Array) -> jax.Array:
        point, moved_sd = shape_at(dict(zip(names, moves, strict=False)))
        moved = centre + (directions * moves[len(names) :]).sum(axis=-1)
        totals = formulas.with_coefficients_fixed(every_term.gls(..., point, regression=True), moved)
        value = formulas.log_density(totals, every_term.n, moved_sd, restricted=False)
        if objective.restricted:  # the coefficients' integral adds the log of their volume
            value += objective.terms.count * jnp.log(moved_sd) - own_terms.gls(..., point).design_log_det / 2
        return value

    # Forward mode gives every series its own Hessian in one pass, on the last two axes.
    size = len(names) + objective.terms.count
    information = -jax.jacfwd(jax.jacfwd(log_density))(jnp.zeros(size, sigma.dtype))
    curves_down = usable & jnp.isfinite(inverse_root(information[..., None])).all(axis=(-3, -2, -1))
    information = keep_where(curves_down[..., None, None], information, np.eye(size, dtype=sigma.dtype))
    root = inverse_root(information[..., None])[..., 0]

    own = {name: _norm(root[..., i, :]) for i, name in enumerate(names)}
    of_terms = (directions[..., fixed:, :, None] * root[..., None, len(names) :, :]).sum(axis=-2)
    of_terms = _norm(of_terms) * own_terms.units.slopes[..., 0, :]
    zero = jnp.zeros_like(own["sigma2"])
    errors = Parameters(
        mu=zero if fixed else of_terms[..., 0],
        sigma=own["sigma2"] * sigma**2,
        hurst=own.get("hurst", zero),
        noise=None if noise is None else own.get("noise", zero) * step_sd * data.scale,
        reversion=None if estimate.reversion is None else own.get(RATE, zero) * estimate.reversion,
    )
    errors = jax.tree.map(lambda error: keep_where(curves_down, error, jnp.nan), errors)
    if estimate.beta is None:
        return errors
    return errors._replace(beta=jnp.where(curves_down[..., None], of_terms[..., 1 - fixed :], jnp.nan))


def _norm(rows: jax.Array) -> jax.Array:
    return jnp.sqrt((rows * rows).sum(axis=-1))
