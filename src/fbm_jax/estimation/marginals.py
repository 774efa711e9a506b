"""The law of one parameter: a mixture, over a grid's nodes, of its conditional laws."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import chdtri, expit, ndtr, poch, stdtrit

from fbm_jax.estimation.grid import MOST_NODES, Grid
from fbm_jax.estimation.iteration import find_root
from fbm_jax.estimation.laws import chi_square_tail, student_cdf
from fbm_jax.estimation.priors import Density
from fbm_jax.estimation.quadrature import normalise, probit

_LARGEST_JUMP = 2.0  # between neighbouring components, in their own sd; leaves ripples of 0.005 sd
_NOISE_REFINEMENT = 4  # near zero the noise is almost fixed by the node, so it needs more of them
_NEGLIGIBLE = 1e-12


class Marginal(Protocol):
    """A law for each row of a grid, and for coefficients each seat and column as well."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation."""

    def quantile(self, probability: float) -> np.ndarray:
        """Return the point with the given probability below it."""


def marginal(grid: Grid, name: str) -> Marginal:
    """Return the law of "hurst", "sigma", "sigma2", "noise", "mu" or "beta"."""
    if name == "hurst":
        return _Hurst(grid)
    if name in ("mu", "beta"):
        return _Coefficients(grid, name)
    return _Scale(grid, name)


def _mix(
    weights: np.ndarray, means: np.ndarray, variances: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    mean = (weights * means).sum(axis=-1)
    with np.errstate(invalid="ignore"):  # a very short series may have no finite moments
        spread = np.where(weights > 0, weights * ((means - mean[..., None]) ** 2 + variances), 0).sum(axis=-1)
    return mean, np.sqrt(np.where(np.isinf(mean), np.inf, spread))


def mixture_quantile(
    cdf: Callable[[np.ndarray, np.ndarray], np.ndarray],
    weights: np.ndarray,
    centres: np.ndarray,
    spreads: np.ndarray,
    probability: float,
) -> np.ndarray:
    """Return a quantile of each line's mixture. `cdf(lines, x)` gives that of every component."""
    z, centre = float(probit(probability)), (weights * centres).sum(axis=1)
    spread = np.hypot(
        (weights * spreads).sum(axis=1), 1.25 * (weights * abs(centres - centre[:, None])).sum(axis=1)
    )

    def excess(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
        return probit(np.einsum("lk,lk->l", weights[lines], cdf(lines, x[:, None]))) - z

    return find_root(excess, centre + z * spread, 1 / spread)


class _Hurst:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._lines = grid, grid.hurst_lines

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        if self._lines is None:
            return self._grid.hurst[:, 0], np.zeros(len(self._grid.rows))
        return _mix(self._lines.weights, expit(self._lines.nodes), 0.0)

    def quantile(self, probability: float) -> np.ndarray:
        if self._lines is None:
            return self._grid.hurst[:, 0]
        return expit(self._lines.quantile(np.full(len(self._grid.rows), probability)))


class _Scale:
    """σ, σ² or the noise. At a node, each is a fixed multiple of a power of one step's sd."""

    def __init__(self, grid: Grid, name: str) -> None:
        problem = grid.integrand.problem
        self._grid, self._name, self._power = grid, name, 1 + (name == "sigma2")
        self._df = problem.contrasts[grid.rows].astype(float)
        if name == "noise":
            self._shift = np.log(problem.scale[grid.node_rows]) + np.log(grid.ratio) / 2
        else:
            self._shift = problem.log_sigma_shift(grid.node_rows, grid.hurst)
        if grid.integrand.conjugate:
            self._centres = np.log(grid.quadratic / self._df[:, None]) / 2
            self._spreads = np.broadcast_to(np.sqrt(0.5 / self._df[:, None]), grid.weights.shape)
        else:
            moments = _mix(grid.scale_lines.weights, grid.scale_lines.nodes, 0.0)
            self._centres, self._spreads = (part.reshape(grid.weights.shape) for part in moments)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        grid, power = self._grid, self._power
        logs = power * (self._centres + self._shift)
        unit = (grid.weights * logs).sum(axis=1)  # taken out so that squares cannot overflow
        if grid.integrand.conjugate:
            half = self._df[:, None] / 2
            first, second = (
                np.where(half > k, half**k / poch(np.maximum(half - k, 0.5), k), np.inf)
                for k in (power / 2, power)
            )
            variances = second - np.where(np.isinf(first), 0, first**2)
        else:
            lines = grid.scale_lines
            first, sd = _mix(lines.weights, np.exp(power * (lines.nodes - self._centres.reshape(-1, 1))), 0.0)
            first, variances = first.reshape(logs.shape), sd.reshape(logs.shape) ** 2
        size = np.exp(logs - unit[:, None])
        mean, sd = _mix(np.maximum(grid.weights, 1e-300), size * first, size**2 * variances)
        return mean * np.exp(unit), sd * np.exp(unit)

    def quantile(self, probability: float) -> np.ndarray:
        grid = self._grid
        if self._name == "noise" and grid.noise_refinement == 1:
            return _Scale(replace(grid, noise_refinement=_NOISE_REFINEMENT), "noise").quantile(probability)
        centres = self._centres + self._shift
        if grid.integrand.conjugate and centres.shape[1] == 1:
            logs = centres[:, 0] + np.log(self._df / chdtri(self._df, probability)) / 2
            return np.exp(self._power * logs)
        result, smooth = np.empty(len(grid.rows)), np.arange(len(grid.rows))
        if self._finer is not None:
            lumpy, finer = self._finer
            result[lumpy], smooth = finer.quantile(probability), smooth[~lumpy]
        if len(smooth):
            parts = grid.weights[smooth], centres[smooth], self._spreads[smooth]
            logs = mixture_quantile(lambda lines, x: self._cdf(smooth[lines], x), *parts, probability)
            result[smooth] = np.exp(self._power * logs)
        return result

    @cached_property
    def _finer(self) -> "tuple[np.ndarray, _Scale] | None":
        """The rows whose components are too far apart to blend, on a finer grid.

        This happens when σ is almost fixed by H: at high H, or with dt far from 1.
        """
        grid, lines = self._grid, self._grid.hurst_lines
        if lines is None or self._name == "noise" or lines.weights.shape[1] >= MOST_NODES:
            return None
        parts = grid.weights, self._centres + self._shift, self._spreads
        weights, centres, spreads = (part.reshape(*lines.weights.shape, -1) for part in parts)
        centre, spread = _mix(weights / np.maximum(lines.weights[..., None], 1e-300), centres, spreads**2)
        apart = abs(np.diff(centre)) > _LARGEST_JUMP * spread[:, 1:]
        lumpy = (apart & (lines.weights[:, 1:] > 2e-3)).any(axis=1)
        return (lumpy, _Scale(grid.take(lumpy).refined(), self._name)) if lumpy.any() else None

    def _cdf(self, lines: np.ndarray, x: np.ndarray) -> np.ndarray:
        grid, log_sd = self._grid, x - self._shift[lines]
        if grid.integrand.conjugate:
            return chi_square_tail(
                grid.quadratic[lines] * np.exp(np.minimum(-2 * log_sd, 600)), self._df[lines]
            )
        nodes = np.arange(grid.weights.size).reshape(grid.weights.shape)[lines]
        return grid.scale_lines.take(nodes.ravel()).cdf(log_sd.ravel()).reshape(nodes.shape)


class _Coefficients:
    """The drift or the covariates' coefficients. Lines run over (row, seat, column)."""

    def __init__(self, grid: Grid, name: str) -> None:
        problem, prior = grid.integrand.problem, grid.integrand.prior.mu
        rows, hurst, ratio, weights = grid.node_rows, grid.hurst, grid.ratio, grid.weights
        self._df: np.ndarray | None = None
        self._tilt = prior if isinstance(prior, Density) else None
        if grid.integrand.conjugate:
            step_sd = np.sqrt(grid.quadratic / problem.contrasts[rows])
        else:
            rows, hurst, ratio, weights, step_sd = _with_scale_nodes(grid)
        means, sds = problem.coefficients(rows, hurst, ratio)
        sds *= step_sd[..., None, None]
        columns = slice(1) if name == "mu" else slice(int(problem.drift), None)
        weights = np.broadcast_to(weights[..., None, None], means[..., columns].shape)
        if self._tilt is not None and name == "beta":
            links = problem.correlation(rows, hurst, ratio)[..., 0, 1:]
            weights, means, sds = _given_drift(self._tilt, weights, means, sds, links)
            self._tilt = None
        else:
            means, sds = means[..., columns], sds[..., columns]
        self._shape = (len(grid.rows), *means.shape[2:])
        self._weights, self._means, self._sds = (
            np.moveaxis(part, 1, -1).reshape(-1, part.shape[1]) for part in (weights, means, sds)
        )
        if grid.integrand.conjugate:
            self._df = problem.contrasts[grid.rows].repeat(len(self._means) // len(grid.rows)).astype(float)
        if self._tilt is not None:
            self._log_mass = self._tilt.log_overlap(self._means, self._sds)

    def _component_moments(self) -> tuple[np.ndarray, np.ndarray]:
        if self._tilt is None:
            return self._means, self._sds
        points, log_weights = self._tilt.atoms(self._means, self._sds)
        mean, sd = _mix(
            normalise(log_weights)[1], (points - self._means[..., None]) / self._sds[..., None], 0.0
        )
        return self._means + mean * self._sds, sd * self._sds

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        means, sds = self._component_moments()
        unit = sds.max(axis=1, keepdims=True)
        variances = (sds / unit) ** 2
        if self._df is not None:
            variances *= np.where(self._df > 2, self._df / np.maximum(self._df - 2, 1), np.inf)[:, None]
        mean, sd = _mix(self._weights, means / unit, variances)
        return (mean * unit[:, 0]).reshape(self._shape), (sd * unit[:, 0]).reshape(self._shape)

    def quantile(self, probability: float) -> np.ndarray:
        if self._df is not None and self._means.shape[1] == 1:
            return (self._means[:, 0] + stdtrit(self._df, probability) * self._sds[:, 0]).reshape(self._shape)
        return mixture_quantile(self._cdf, self._weights, *self._component_moments(), probability).reshape(
            self._shape
        )

    def _cdf(self, lines: np.ndarray, x: np.ndarray) -> np.ndarray:
        means, sds = self._means[lines], self._sds[lines]
        if self._tilt is not None:
            return np.exp(np.minimum(self._tilt.log_overlap(means, sds, x) - self._log_mass[lines], 0))
        return (
            ndtr((x - means) / sds) if self._df is None else student_cdf((x - means) / sds, self._df[lines])
        )


def _with_scale_nodes(grid: Grid) -> tuple[np.ndarray, ...]:
    """Return rows, H, ν, weights and step sd on the grid's nodes crossed with those of σ."""
    lines, count = grid.scale_lines, len(grid.rows)
    weights = (grid.weights.reshape(-1, 1) * lines.weights).reshape(count, -1)
    kept = np.argsort(-weights, axis=1)[:, : (weights > _NEGLIGIBLE).sum(axis=1).max()]
    log_sd = np.take_along_axis(lines.nodes.reshape(count, -1), kept, axis=1)
    rows, hurst, ratio = (
        np.take_along_axis(part, kept // lines.weights.shape[1], axis=1)
        for part in (grid.node_rows, grid.hurst, grid.ratio)
    )
    if grid.integrand.problem.noise is not None:
        ratio = grid.integrand.known_noise_ratio(rows, log_sd)
    return rows, hurst, ratio, np.take_along_axis(weights, kept, axis=1), np.exp(log_sd)


def _given_drift(
    prior: Density, weights: np.ndarray, means: np.ndarray, sds: np.ndarray, links: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Split each component of the covariates' coefficients over the drift's quadrature points."""
    points, log_weights = prior.atoms(means[..., :1], sds[..., :1])
    weights = weights[..., None] * normalise(log_weights)[1]
    slopes = links * sds[..., 1:] / sds[..., :1]
    centres = means[..., 1:, None] + slopes[..., None] * (points - means[..., :1, None])
    spreads = sds[..., 1:] * np.sqrt(1 - links**2)
    return tuple(
        np.moveaxis(part, -1, 2).reshape(len(means), -1, *slopes.shape[2:])
        for part in np.broadcast_arrays(weights, centres, spreads[..., None])
    )
