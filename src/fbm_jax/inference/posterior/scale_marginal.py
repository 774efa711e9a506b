"""The posterior of σ, σ², the plateau or the noise's standard deviation."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, poch

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.inference.posterior.grid import NestedGrid, PosteriorGrid
from fbm_jax.numerics.distributions import chi_square_tail
from fbm_jax.numerics.mixtures import mixture_moments, mixture_quantiles
from fbm_jax.series.parameter_names import Parameter

_LARGEST_JUMP = 2.0  # between neighbouring components, in their own sd; leaves ripples of 0.005 sd
_TELLING_WEIGHT = 2e-3  # a jump to a lighter node than this moves no quantile
_NOISE_REFINEMENT = 4  # near zero the noise is almost fixed by the node, so it needs more of them
_KNOWN_HURST_REFINEMENT = 16  # so is σ under much noise, if no other parameter blends the nodes


class ScaleMarginal:
    """At a node, each of those is a fixed multiple of a power of one step's sd."""

    def __init__(self, grid: PosteriorGrid, name: Parameter) -> None:
        problem = grid.integrand.problem
        self._grid, self._name = grid, name
        self._power = 2 if name in ("sigma2", "plateau") else 1
        self._df = problem.contrasts[grid.rows].astype(float)
        if name == "noise":
            log_ratio = np.log(problem.model.noise_ratio(grid.point))
            self._shift: Floats = np.log(problem.units.noise[grid.node_rows]) + log_ratio / 2
        else:
            self._shift = np.log(problem.scale_unit(name, grid.node_rows, grid.point))
        if grid.integrand.conjugate:
            self._centres = np.log(grid.quadratic / self._df[:, None]) / 2
            self._spreads = np.broadcast_to(np.sqrt(0.5 / self._df[:, None]), grid.weights.shape)
        else:
            moments = mixture_moments(grid.scale_lines.weights, grid.scale_lines.nodes, 0.0)
            self._centres, self._spreads = (part.reshape(grid.weights.shape) for part in moments)

    def moments(self) -> tuple[Floats, Floats]:
        """Return each row's mean and standard deviation."""
        grid, power = self._grid, self._power
        logs = power * (self._centres + self._shift)
        unit = (grid.weights * logs).sum(axis=1)  # taken out so that squares cannot overflow
        if grid.integrand.conjugate:
            first, second = (_inverse_moment(self._df[:, None], k) for k in (power / 2, power))
            variances = second - np.where(np.isinf(first), 0, first**2)
        else:
            lines = grid.scale_lines
            relative = np.exp(power * (lines.nodes - self._centres.reshape(-1, 1)))
            first, sd = (part.reshape(logs.shape) for part in mixture_moments(lines.weights, relative, 0.0))
            variances = sd**2
        size = np.exp(logs - unit[:, None])
        mean, sd = mixture_moments(np.maximum(grid.weights, 1e-300), size * first, size**2 * variances)
        return mean * np.exp(unit), sd * np.exp(unit)

    def quantile(self, probability: float) -> Floats:
        """Return the value in each row that has the given probability below it."""
        grid = self._grid
        if isinstance(grid, NestedGrid) and grid.refinement == 1:
            of_noise = _NOISE_REFINEMENT if self._name == "noise" else 1
            only_noise_varies = grid.outer is None and grid.integrand.levels
            if (refinement := _KNOWN_HURST_REFINEMENT if only_noise_varies else of_noise) > 1:
                return ScaleMarginal(replace(grid, refinement=refinement), self._name).quantile(probability)
        centres = self._centres + self._shift
        if grid.integrand.conjugate and centres.shape[1] == 1:
            logs = centres[:, 0] + np.log(self._df / chdtri(self._df, probability)) / 2
            return np.exp(self._power * logs)
        result = np.empty(len(grid.rows))
        smooth = np.arange(len(grid.rows))
        if self._finer is not None:
            lumpy, finer = self._finer
            result[lumpy] = finer.quantile(probability)
            smooth = smooth[~lumpy]
        if len(smooth):
            parts = grid.weights[smooth], centres[smooth], self._spreads[smooth]
            logs = mixture_quantiles(lambda lines, x: self._cdf(smooth[lines], x), *parts, [probability])[
                :, 0
            ]
            result[smooth] = np.exp(self._power * logs)
        return result

    @lazy
    def _finer(self) -> "tuple[Bools, ScaleMarginal] | None":
        """The rows whose components are too far apart to blend, on a finer grid.

        This happens when σ is almost fixed by H: at high H, or with dt far from 1.
        """
        grid = self._grid
        if not (isinstance(grid, NestedGrid) and grid.can_refine) or self._name == "noise":
            return None
        assert grid.outer is not None
        outer = grid.outer.weights
        parts = grid.weights, self._centres + self._shift, self._spreads
        weights, centres, spreads = (part.reshape(*outer.shape, -1) for part in parts)
        centre, spread = mixture_moments(weights / np.maximum(outer[..., None], 1e-300), centres, spreads**2)
        apart = abs(np.diff(centre)) > _LARGEST_JUMP * spread[:, 1:]
        lumpy = np.count_nonzero(apart & (outer[:, 1:] > _TELLING_WEIGHT), axis=1) > 0
        return (lumpy, ScaleMarginal(grid.take(lumpy).refined(), self._name)) if lumpy.any() else None

    def _cdf(self, lines: Ints, x: Floats) -> Floats:
        grid = self._grid
        log_sd = x - self._shift[lines]
        if grid.integrand.conjugate:
            precision = np.exp(np.minimum(-2 * log_sd, 600))
            return chi_square_tail(grid.quadratic[lines] * precision, self._df[lines])
        nodes = np.arange(grid.weights.size).reshape(grid.weights.shape)[lines]
        return grid.scale_lines.take(nodes.ravel()).cdf(log_sd.ravel()).reshape(nodes.shape)


def _inverse_moment(df: Floats, k: float) -> Floats:
    """Return the mean of (df / χ²)^k, which is infinite with few degrees of freedom."""
    half = df / 2
    return np.where(half > k, half**k / poch(np.maximum(half - k, 0.5), k), np.inf)
