"""The posterior of the drift, or of the mean's other coefficients."""

import numpy as np
from scipy.special import ndtr, stdtrit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.grid import PosteriorGrid
from fbm_jax.inference.posterior.priors import Density
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.distributions import probit, student_cdf
from fbm_jax.numerics.mixtures import mixture_moments, mixture_quantiles
from fbm_jax.numerics.quadrature import normalise
from fbm_jax.series.parameter_names import Parameter

_NEGLIGIBLE = 1e-12


class CoefficientMarginal:
    """A mixture of t laws, or of normal ones that a prior may tilt. Lines run over (row, member, column)."""

    def __init__(self, grid: PosteriorGrid, name: Parameter) -> None:
        problem = grid.integrand.problem
        self._tilt = grid.integrand.prior.density("mu")
        rows, point, step_sd, weights = _components(grid)
        means, sds = problem.coefficients(rows, point)
        sds *= step_sd[..., None, None]
        weights = np.broadcast_to(weights[..., None, None], means.shape)
        if self._tilt is not None and name != "mu":
            links = problem.correlation(rows, point)[..., 0, :]
            weights, means, sds = _given_drift(self._tilt, weights, means, sds, links)
            self._tilt = None
        weights, means, sds = (part[..., problem.terms.columns(name)] for part in (weights, means, sds))
        self._shape = (len(grid.rows), *means.shape[2:])
        self._weights, self._means, self._sds = (
            np.moveaxis(part, 1, -1).reshape(-1, part.shape[1]) for part in (weights, means, sds)
        )
        self._df: Floats | None = None
        if grid.integrand.conjugate:
            self._df = problem.contrasts[grid.rows].repeat(len(self._means) // len(grid.rows)).astype(float)
        if self._tilt is not None:
            self._log_mass = self._tilt.log_overlap(self._means, self._sds)

    def _component_moments(self) -> tuple[Floats, Floats]:
        if self._tilt is None:
            return self._means, self._sds
        points, log_weights = self._tilt.atoms(self._means, self._sds)
        z = (points - self._means[..., None]) / self._sds[..., None]
        mean, sd = mixture_moments(normalise(log_weights)[1], z, 0.0)
        return self._means + mean * self._sds, sd * self._sds

    def moments(self) -> tuple[Floats, Floats]:
        """Return each coefficient's mean and standard deviation."""
        means, sds = self._component_moments()
        unit = sds.max(axis=1, keepdims=True)
        variances = (sds / unit) ** 2
        if self._df is not None:
            variances *= np.where(self._df > 2, self._df / np.maximum(self._df - 2, 1), np.inf)[:, None]
        mean, sd = mixture_moments(self._weights, means / unit, variances)
        return (mean * unit[:, 0]).reshape(self._shape), (sd * unit[:, 0]).reshape(self._shape)

    def quantile(self, probability: float) -> Floats:
        """Return the value of each coefficient that has the given probability below it."""
        if self._df is not None and self._means.shape[1] == 1:
            return (self._means[:, 0] + stdtrit(self._df, probability) * self._sds[:, 0]).reshape(self._shape)
        means, sds = self._component_moments()
        return mixture_quantiles(self._cdf, self._weights, means, sds, [probability]).reshape(self._shape)

    def score(self, x: Floats | float) -> Floats:
        """Return the z-score of the probability above x, with no tilt. The lesser tail keeps the digits."""
        t = (self._means - np.reshape(x, (-1, 1))) / self._sds
        above, below = (np.vecdot(self._weights, self._standard_cdf(side)) for side in (t, -t))
        return np.where(above < below, probit(above), -probit(below)).reshape(self._shape)

    def _cdf(self, lines: Ints, x: Floats) -> Floats:
        means, sds = self._means[lines], self._sds[lines]
        if self._tilt is not None:
            return np.exp(np.minimum(self._tilt.log_overlap(means, sds, x) - self._log_mass[lines], 0))
        return self._standard_cdf((x - means) / sds, lines)

    def _standard_cdf(self, z: Floats, lines: Ints | slice = slice(None)) -> Floats:
        return ndtr(z) if self._df is None else student_cdf(z, self._df[lines])


def _components(grid: PosteriorGrid) -> tuple[Ints, Point, Floats, Floats]:
    """Return the row, the shape parameters, the step sd and the weight of each component, as (rows, nodes).

    If σ integrates out, the step sd is the scale of the t law that this leaves. Otherwise the grid's nodes
    are crossed with those of σ, less the pairs that weigh nothing.
    """
    if grid.integrand.conjugate:
        step_sd = np.sqrt(grid.quadratic / grid.integrand.problem.contrasts[grid.node_rows])
        return grid.node_rows, grid.point, step_sd, grid.weights
    if grid.tied_sd is not None:
        return grid.node_rows, grid.point, grid.tied_sd, grid.weights
    lines = grid.scale_lines
    count = len(grid.rows)
    weights = (grid.weights.reshape(-1, 1) * lines.weights).reshape(count, -1)
    kept = np.argsort(-weights, axis=1)[:, : (weights > _NEGLIGIBLE).sum(axis=1).max()]
    log_sd = np.take_along_axis(lines.nodes.reshape(count, -1), kept, axis=1)
    node = np.arange(count)[:, None], kept // lines.weights.shape[1]
    rows = grid.node_rows[node]
    point = grid.integrand.problem.at_scale(rows, grid.point.take(node), log_sd)
    return rows, point, np.exp(log_sd), np.take_along_axis(weights, kept, axis=1)


def _given_drift(
    prior: Density, weights: Floats, means: Floats, sds: Floats, links: Floats
) -> tuple[Floats, ...]:
    """Split each component of the coefficients over the drift's quadrature points."""
    points, log_weights = prior.atoms(means[..., :1], sds[..., :1])
    weights = weights[..., None] * normalise(log_weights)[1]
    slopes = links * sds / sds[..., :1]
    centres = means[..., None] + slopes[..., None] * (points - means[..., :1, None])
    spreads = sds * np.sqrt(np.maximum(1 - links**2, 0))
    return tuple(
        np.moveaxis(part, -1, 2).reshape(len(means), -1, *slopes.shape[2:])
        for part in np.broadcast_arrays(weights, centres, spreads[..., None])
    )
