"""Confidence limits for each parameter of a problem. docs/intervals.md gives the reasons."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Floats
from fbm_jax.inference.likelihood_ratio import hurst_interval, noise_interval
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.posterior.coefficient_marginal import CoefficientMarginal
from fbm_jax.inference.posterior.grid import Grid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.marginals import quantiles
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.sandwich import RobustFactors
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

BY_LIKELIHOOD_RATIO = {"hurst": hurst_interval, "noise": noise_interval}  # the rest mix over one grid
_USUAL_Z = 2.0
_PATCH_ERROR = 3e-3  # in a z-score
_GOOD_LIMIT = 0.008  # in standard errors

_UNBOUNDED = 50.0  # a limit of σ that one gross error stretches by more than this log is 0 or infinite


def tails(level: float) -> tuple[float, float]:
    """Return the probabilities below the two ends of a central interval."""
    return (1 - level) / 2, (1 + level) / 2


def confidence_limits(
    problem: Problem, names: Sequence[Parameter], level: float, widening: RobustFactors | None = None
) -> list[Floats]:
    """Return the lower and upper limits of estimated parameters on a new last axis.

    With `widening` they are robust. A likelihood ratio is then divided by the square of its factor, and the
    other intervals are stretched about their medians.
    """
    (lower, upper), found = tails(level), dict[Parameter, Floats]()
    z = float(ndtri(upper))
    if mixed := [name for name in names if name not in BY_LIKELIHOOD_RATIO]:
        probabilities = (lower, upper) if widening is None else (lower, upper, 0.5)
        laws = quantiles(Integrand(near_peak(problem, z), Prior()), mixed, probabilities)
        for name, points in zip(mixed, laws, strict=True):
            found[name] = (
                points if widening is None else _stretched(name, points, widening.of(name, problem, upper))
            )
    for name in set(names) - set(mixed):
        factors = np.ones(len(problem.n)) if widening is None else widening.of(name, problem, upper)
        found[name] = _by_ratio(problem, name, z * factors)
    return [found[name] for name in names]


def _stretched(name: Parameter, points: Floats, factors: Floats) -> Floats:
    """Return two limits, given those and the median. σ's are stretched on a log scale."""
    limits, median, factors = points[..., :2], points[..., 2:], factors[..., None]
    if name != "sigma":
        return median + (limits - median) * factors
    logs = factors * np.log(limits / median)
    return median * np.exp(np.where(abs(logs) > _UNBOUNDED, np.copysign(np.inf, logs), logs))


def _by_ratio(problem: Problem, name: Parameter, z: Floats) -> Floats:
    """Return a likelihood ratio interval. Where the profile is too flat to trust a patch, ask the solvers."""
    interval, near = BY_LIKELIHOOD_RATIO[name], near_peak(problem, z.max())
    limits = interval(near, z)
    if near is problem:
        return limits
    doubt = abs(interval(near, np.maximum(z - _PATCH_ERROR, z / 2)) - limits).max()
    return limits if doubt <= _GOOD_LIMIT * np.ptp(limits) / (2 * z[0]) else interval(problem.sparing(), z)


def trend_score(problem: Problem, widening: RobustFactors | None = None) -> Floats:
    """Return the z-score of the level at which each series' interval for the trend just reaches 0."""

    def on_grid(grid: Grid) -> list[Floats]:
        law = CoefficientMarginal(grid, "trend")
        if widening is None:
            return [law.score(0.0)]
        # The point that the stretching takes to 0.
        factors = widening.of("trend", problem, 0.5)[grid.rows]
        return [law.score(law.quantile(0.5) * (1 - 1 / factors))]

    return over_grids(Integrand(near_peak(problem, _USUAL_Z), Prior()), on_grid)[0]


def exact_error(problem: Problem, name: Parameter) -> Floats:
    """Return a standard error when no shape parameter varies. Those of σ and σ² are relative."""
    if name not in PER_SERIES:
        return np.sqrt((2 if name == "sigma2" else 0.5) / problem.contrasts)
    point = Point.at(problem.hurst)
    step_sd = np.sqrt(problem.surface.totals(problem.rows, point).quadratic / problem.contrasts)
    errors = problem.coefficients(problem.rows, point)[1] * step_sd[:, None, None]
    return errors[..., problem.terms.columns(name)]
