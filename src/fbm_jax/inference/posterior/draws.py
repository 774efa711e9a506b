"""Independent draws from the quadrature posterior, one parameter after another."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.inference.posterior.grid import PosteriorGrid
from fbm_jax.inference.posterior.priors import Density
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.quadrature import normalise
from fbm_jax.numerics.roots import find_root
from fbm_jax.series.parameter_names import Parameter
from fbm_jax.series.terms import SEVERAL, SIDES

_DRAWS_AT_ONCE = 2**13  # with noise, each needs some 30 kB while it is made


def draw_scales(grid: PosteriorGrid, uniforms: Floats) -> tuple[Ints, Point, Floats]:
    """Turn uniforms of shape (3, rows, draws) into each draw's row, shape parameters and step sd, flat."""
    integrand, problem = grid.integrand, grid.integrand.problem
    lines = np.arange(len(grid.rows)).repeat(uniforms.shape[2])
    uniforms = uniforms.reshape(3, -1)
    rows = grid.rows[lines]
    point = grid.drawn(lines, uniforms[:2])
    if integrand.conjugate:
        quadratic = problem.gls(rows, point).quadratic
        return rows, point, np.sqrt(quadratic / chdtri(problem.contrasts[rows], uniforms[2]))
    if grid.tied_sd is not None:
        return rows, point, problem.tied_noise[rows] / np.sqrt(problem.model.noise_ratio(point))
    log_sd = integrand.over_scale(rows, point).quantile(uniforms[2])
    return rows, problem.at_scale(rows, point, log_sd), np.exp(log_sd)


def draw(
    grid: PosteriorGrid, names: Sequence[Parameter], count: int, rng: np.random.Generator
) -> list[Floats]:
    """Return `count` draws of each parameter for each row, on a last axis and in the user's units."""
    uniforms = rng.random((3, len(grid.rows), count))
    normals = rng.standard_normal((len(grid.rows), count, *grid.integrand.problem.units.offsets.shape[1:]))
    parts = [
        _transformed(grid, uniforms[..., some], normals[:, some])
        for some in pieces(count, _DRAWS_AT_ONCE / len(grid.rows))
    ]
    return [np.moveaxis(np.concatenate([part[name] for part in parts], axis=1), 1, -1) for name in names]


def _transformed(grid: PosteriorGrid, uniforms: Floats, normals: Floats) -> dict[Parameter, Floats]:
    """Turn uniforms (3, row, draw) and standard normals (row, draw, member, column) into draws."""
    problem = grid.integrand.problem
    rows, point, step_sd = draw_scales(grid, uniforms)
    means, sds = problem.coefficients(rows, point)
    sds *= step_sd[:, None, None]
    normals = normals.reshape(means.shape).copy()
    if prior := grid.integrand.prior.density("mu"):
        drift = _tilted_quantile(prior, means[..., 0], sds[..., 0], normals[..., 0])
        normals[..., 0] = (drift - means[..., 0]) / sds[..., 0]
    # The Cholesky factor's first row involves the drift alone, so the rest follow it correctly.
    deviations = (np.linalg.cholesky(problem.correlation(rows, point)) @ normals[..., None])[..., 0]
    coefficients = means + deviations * sds
    terms, process = problem.terms, problem.model.kernel.process
    flat: dict[Parameter, Floats] = {
        **{one.name: point[one.name] * one.unit(problem.units.step[rows]) for one in process.parameters},
        **{name: coefficients[..., terms.columns(name)] for name in (*terms.names, *SEVERAL)},
        **{side: problem.filter_coefficients(side, point) for side in SIDES if terms.in_filter(side)},
        "sigma": step_sd * problem.sigma_unit(rows, point),
        "noise": step_sd * np.sqrt(problem.model.noise_ratio(point)) * problem.units.noise[rows],
    }
    return {name: values.reshape(*uniforms.shape[1:], *values.shape[1:]) for name, values in flat.items()}


def _tilted_quantile(prior: Density, mean: Floats, sd: Floats, z: Floats) -> Floats:
    """Return the point of z-score z under the prior times a normal density."""
    shape = mean.shape
    mean, sd, z = mean.ravel(), sd.ravel(), z.ravel()
    points, log_weights = prior.atoms(mean, sd)
    weights = normalise(log_weights)[1]
    centre = (weights * points).sum(axis=1)
    spread = (weights * abs(points - centre[:, None])).sum(axis=1)
    log_mass = prior.log_overlap(mean, sd)

    def excess(lines: Ints, x: Floats) -> Floats:
        return probit(np.exp(prior.log_overlap(mean[lines], sd[lines], x) - log_mass[lines])) - z[lines]

    return find_root(excess, centre + z * spread, 1 / spread, prior.lower, prior.upper).reshape(shape)
