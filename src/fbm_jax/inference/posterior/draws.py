"""Independent draws from the quadrature posterior, one parameter after another."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.grid import Grid
from fbm_jax.inference.posterior.priors import Density
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.solvers.interface import pieces
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.quadrature import normalise
from fbm_jax.numerics.roots import find_root

_DRAWS_AT_ONCE = 2**13  # with noise, each needs some 30 kB while it is made


class Scales(NamedTuple):
    """The row, the shape parameters and one step's sd of each draw, flat over (row, draw)."""

    rows: Ints
    point: Point
    step_sd: Floats


class Draws(NamedTuple):
    """Draws in the user's units, with the leading axes (row, draw). `coefficients` adds (seat, column)."""

    hurst: Floats
    sigma: Floats
    noise: Floats
    coefficients: Floats


def draw_scales(grid: Grid, uniforms: Floats) -> Scales:
    """Turn uniforms of shape (3, rows, draws) into H, ν and the step sd."""
    integrand, problem = grid.integrand, grid.integrand.problem
    lines = np.arange(len(grid.rows)).repeat(uniforms.shape[2])
    rows, (for_hurst, for_ratio, for_scale) = grid.rows[lines], uniforms.reshape(3, -1)
    if grid.hurst_lines is None:
        point = Point.at(problem.hurst[rows])
    else:
        point = Point.at(expit(grid.hurst_lines.take(lines).quantile(for_hurst)))
    if "ratio" in problem.model.free:
        point = integrand.point_at(point.hurst, integrand.over_ratio(rows, point.hurst).quantile(for_ratio))
    if integrand.conjugate:
        quadratic = problem.surface.totals(rows, point).quadratic
        return Scales(rows, point, np.sqrt(quadratic / chdtri(problem.contrasts[rows], for_scale)))
    log_sd = integrand.over_scale(rows, point).quantile(for_scale)
    return Scales(rows, problem.at_scale(rows, point, log_sd), np.exp(log_sd))


def draw(grid: Grid, count: int, rng: np.random.Generator) -> Draws:
    """Return `count` draws for each row."""
    uniforms = rng.random((3, len(grid.rows), count))
    normals = rng.standard_normal((len(grid.rows), count, *grid.integrand.problem.offsets.shape[1:]))
    parts = [
        _transformed(grid, uniforms[..., some], normals[:, some])
        for some in pieces(count, _DRAWS_AT_ONCE / len(grid.rows))
    ]
    return Draws(*(np.concatenate(field, axis=1) for field in zip(*parts, strict=True)))


def _transformed(grid: Grid, uniforms: Floats, normals: Floats) -> Draws:
    """Turn uniforms (3, row, draw) and standard normals (row, draw, seat, column) into draws."""
    problem, prior, count = grid.integrand.problem, grid.integrand.prior.mu, uniforms.shape[-1]
    rows, point, step_sd = draw_scales(grid, uniforms)
    means, sds = problem.coefficients(rows, point)
    sds *= step_sd[:, None, None]
    normals = normals.reshape(means.shape).copy()
    if isinstance(prior, Density):
        drift = _tilted_quantile(prior, means[..., 0], sds[..., 0], normals[..., 0])
        normals[..., 0] = (drift - means[..., 0]) / sds[..., 0]
    # The Cholesky factor's first row involves the drift alone, so the rest follow it correctly.
    deviations = (np.linalg.cholesky(problem.correlation(rows, point)) @ normals[..., None])[..., 0]
    flat = Draws(
        hurst=point.hurst,
        sigma=step_sd * np.exp(problem.log_sigma_shift(rows, point.hurst)),
        noise=step_sd * np.sqrt(point.ratio) * problem.noise_unit[rows],
        coefficients=means + deviations * sds,
    )
    return Draws(*(values.reshape(len(grid.rows), count, *values.shape[1:]) for values in flat))


def _tilted_quantile(prior: Density, mean: Floats, sd: Floats, z: Floats) -> Floats:
    """Return the point of z-score z under the prior times a normal density."""
    shape, mean, sd, z = mean.shape, mean.ravel(), sd.ravel(), z.ravel()
    points, log_weights = prior.atoms(mean, sd)
    weights = normalise(log_weights)[1]
    centre = (weights * points).sum(axis=1)
    spread, log_mass = (weights * abs(points - centre[:, None])).sum(axis=1), prior.log_overlap(mean, sd)

    def excess(lines: Ints, x: Floats) -> Floats:
        return probit(np.exp(prior.log_overlap(mean[lines], sd[lines], x) - log_mass[lines])) - z[lines]

    return find_root(excess, centre + z * spread, 1 / spread, prior.lower, prior.upper).reshape(shape)
