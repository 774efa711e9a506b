"""Independent draws from the quadrature posterior, one parameter after another."""

import numpy as np
from scipy.special import chdtri, expit

from fbm_jax.estimation.grid import Grid
from fbm_jax.estimation.iteration import find_root
from fbm_jax.estimation.priors import Density
from fbm_jax.estimation.quadrature import normalise, probit


def draw_scales(grid: Grid, uniforms: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return rows, H, ν and the step sd, flat over (row, draw), from uniforms shaped (3, rows, draws)."""
    integrand, problem = grid.integrand, grid.integrand.problem
    lines = np.arange(len(grid.rows)).repeat(uniforms.shape[2])
    rows, (first, second, third) = grid.rows[lines], uniforms.reshape(3, -1)
    hurst = (
        grid.hurst[lines, 0]
        if grid.hurst_lines is None
        else expit(grid.hurst_lines.take(lines).quantile(first))
    )
    ratio = np.zeros(len(rows))
    if problem.estimates_noise:
        ratio = integrand.ratio(hurst, integrand.over_noise(rows, hurst).quantile(second))
    if integrand.conjugate:
        quadratic = problem.surface.totals(rows, hurst, ratio).quadratic
        return rows, hurst, ratio, np.sqrt(quadratic / chdtri(problem.contrasts[rows], third))
    log_sd = integrand.over_scale(rows, hurst, ratio).quantile(third)
    if problem.noise is not None:
        ratio = integrand.known_noise_ratio(rows, log_sd)
    return rows, hurst, ratio, np.exp(log_sd)


def draw(grid: Grid, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return H, σ, the noise and the coefficients, each with the leading axes (row, draw)."""
    problem, prior = grid.integrand.problem, grid.integrand.prior.mu
    rows, hurst, ratio, step_sd = draw_scales(grid, rng.random((3, len(grid.rows), count)))
    means, sds = problem.coefficients(rows, hurst, ratio)
    normals = rng.standard_normal(means.shape)
    if isinstance(prior, Density):
        drift = _tilted_quantile(prior, means[..., 0], sds[..., 0] * step_sd[:, None], normals[..., 0])
        normals[..., 0] = (drift - means[..., 0]) / (sds[..., 0] * step_sd[:, None])
    # The Cholesky factor's first row involves the drift alone, so the rest follow it correctly.
    correlation = problem.correlation(rows, hurst, ratio)
    deviations = (np.linalg.cholesky(correlation) @ normals[..., None])[..., 0]
    fields = {
        "hurst": hurst,
        "sigma": step_sd * np.exp(problem.log_sigma_shift(rows, hurst)),
        "noise": step_sd * np.sqrt(ratio) * problem.scale[rows],
        "coefficients": means + deviations * sds * step_sd[:, None, None],
    }
    return {name: value.reshape(len(grid.rows), count, *value.shape[1:]) for name, value in fields.items()}


def _tilted_quantile(prior: Density, mean: np.ndarray, sd: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the point of z-score z under the prior times a normal density."""
    shape, mean, sd, z = mean.shape, mean.ravel(), sd.ravel(), z.ravel()
    points, log_weights = prior.atoms(mean, sd)
    weights = normalise(log_weights)[1]
    centre = (weights * points).sum(axis=1)
    spread, log_mass = (weights * abs(points - centre[:, None])).sum(axis=1), prior.log_overlap(mean, sd)

    def excess(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
        return probit(np.exp(prior.log_overlap(mean[lines], sd[lines], x) - log_mass[lines])) - z[lines]

    return find_root(excess, centre + z * spread, 1 / spread, prior.lower, prior.upper).reshape(shape)
