"""Confidence limits for each parameter of a problem. docs/intervals.md gives the reasons."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Bools, Floats
from fbm_jax.inference.likelihood_ratio import filter_intervals, interval
from fbm_jax.inference.mixed_limits import mixed_quantiles, trend_scores
from fbm_jax.inference.mixture import USUAL_LEVEL, Mixture, tails
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.posterior.coefficient_marginal import CoefficientMarginal
from fbm_jax.inference.posterior.grid import PosteriorGrid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.marginals import quantiles
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.refinement import by_first_good_rule
from fbm_jax.inference.sandwich import RobustFactors
from fbm_jax.inference.search import with_reach
from fbm_jax.inference.starts import has_twins
from fbm_jax.likelihood.problem import Problem
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

_USUAL_Z = 2.0  # the reach, in standard errors, that a test asks of a patch
_PATCH_ERROR = 3e-3  # in a z-score
_GOOD_LIMIT = 0.008  # the error that a limit may have, in standard errors
_UNBOUNDED = 50.0  # a limit of σ that one gross error stretches by more than this log is 0 or infinite


def confidence_limits(
    problem: Problem, names: Sequence[Parameter], level: float, factors: RobustFactors | None = None
) -> list[Floats]:
    """Return the lower and upper limits of estimated parameters on a new last axis.

    Those of the shape parameters and of an exact filter come from the likelihood ratio, and the rest are
    mixed over one grid. With `factors` they are robust. A likelihood ratio is then divided by the square of
    its factor, and the other intervals are stretched about their medians.
    """
    lower, upper = tails(level)
    found = dict[Parameter, Floats]()
    z = float(ndtri(upper))
    if mixed := [
        name for name in names if not (name in problem.model.estimated or problem.terms.in_filter(name))
    ]:
        probabilities = (lower, upper) if factors is None else (lower, upper, 0.5)
        near, laws = near_peak(problem, z), dict[Parameter, Floats]()
        if "ar" in mixed and has_twins(near):  # φ tells the modes apart, so it spans those that H's limits do
            (laws["ar"],) = _mixed(with_reach(near, z**2 / 2), ["ar"], level, probabilities)
        if rest := [name for name in mixed if name not in laws]:
            laws |= zip(rest, _mixed(near, rest, level, probabilities), strict=True)
        for name, points in laws.items():
            found[name] = _stretched(name, points, factors.of(name, problem, upper)) if factors else points
    for name in set(names) - set(mixed):
        in_filter = problem.terms.in_filter(name)
        shape = (len(problem.n), 1, len(problem.terms.suffixes(name))) if in_filter else (len(problem.n),)
        stretch = np.ones(shape) if factors is None else factors.of(name, problem, upper)
        found[name] = (filter_intervals if in_filter else _by_ratio)(problem, name, z * stretch)
    return [found[name] for name in names]


def _mixed(
    problem: Problem, names: Sequence[Parameter], level: float, probabilities: Sequence[float]
) -> list[Floats]:
    """Return the quantiles of σ or of the coefficients."""
    return by_first_good_rule(
        problem,
        level,
        lambda nodes: mixed_quantiles(problem, nodes, names, probabilities),
        lambda rows: quantiles(Integrand(problem, Prior()), names, probabilities, rows),
    )


def _stretched(name: Parameter, points: Floats, factors: Floats) -> Floats:
    """Return stretched limits, given the ordinary two and the median. σ's are stretched on a log scale."""
    limits, median, factors = points[..., :2], points[..., 2:], factors[..., None]
    if name not in ("sigma", "plateau"):
        return median + (limits - median) * factors
    logs = factors * np.log(limits / median)
    return median * np.exp(np.where(abs(logs) > _UNBOUNDED, np.copysign(np.inf, logs), logs))


def _by_ratio(problem: Problem, name: Parameter, z: Floats) -> Floats:
    """Return a likelihood ratio interval. Where the profile is too flat to trust a patch, ask the solvers."""
    near = near_peak(problem, z.max())
    limits = interval(near, name, z)
    if near is problem:
        return limits
    if not np.isfinite(limits).all():
        return interval(problem.untabulated(), name, z)
    doubt = abs(interval(near, name, np.maximum(z - _PATCH_ERROR, z / 2)) - limits).max()
    if doubt <= _GOOD_LIMIT * np.ptp(limits) / (2 * z[0]):
        return limits
    return interval(problem.untabulated(), name, z)


def trend_score(problem: Problem, factors: RobustFactors | None = None) -> Floats:
    """Return the z-score of the level at which each series' interval for the trend just reaches 0."""
    near = near_peak(problem, _USUAL_Z)
    stretch = np.ones(problem.present.shape) if factors is None else factors.of("trend", problem, 0.5)
    to_zero = 1 - 1 / stretch  # times the median, the point that the stretching takes to 0

    def on_mixture(nodes: Mixture) -> tuple[list[Floats], Bools]:
        (_, trend), in_doubt = mixed_quantiles(near, nodes, ["sigma", "trend"], [0.5])
        scores = trend_scores(near, nodes, trend[..., 0] * to_zero[nodes.rows[:, 0, 0]])
        return [scores], in_doubt

    def on_grid(grid: PosteriorGrid) -> list[Floats]:
        law = CoefficientMarginal(grid, "trend")
        return [law.score(0.0 if factors is None else law.quantile(0.5) * to_zero[grid.rows])]

    adaptively = partial(over_grids, Integrand(near, Prior()), on_grid)
    (scores,) = by_first_good_rule(near, USUAL_LEVEL, on_mixture, adaptively)
    if len(far := np.flatnonzero((abs(scores) > _USUAL_Z).any(axis=1))):  # small p-values need wider windows
        scores[far] = adaptively(far)[0]
    return scores


def exact_error(problem: Problem, name: Parameter) -> Floats:
    """Return a standard error when no shape parameter varies. Those of σ and σ² are relative."""
    if name not in PER_SERIES:
        return np.sqrt((2 if name == "sigma2" else 0.5) / problem.contrasts)
    point = problem.held
    step_sd = problem.step_sd(problem.rows, point, problem.gls(problem.rows, point), restricted=True)
    errors = problem.coefficients(problem.rows, point)[1] * step_sd[:, None, None]
    return errors[..., problem.terms.columns(name)]
