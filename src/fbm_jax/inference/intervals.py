"""Confidence limits for each parameter of a problem. docs/intervals.md gives the reasons."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Floats
from fbm_jax.estimation.parameters import PER_SERIES, Parameter, columns_of
from fbm_jax.estimation.patch import near_peak
from fbm_jax.estimation.problem import Problem
from fbm_jax.inference.likelihood_ratio import hurst_interval, noise_interval
from fbm_jax.process.model import Point
from fbm_jax.quadrature.integrand import Integrand
from fbm_jax.quadrature.marginals import quantiles
from fbm_jax.quadrature.priors import Prior

BY_LIKELIHOOD_RATIO = {"hurst": hurst_interval, "noise": noise_interval}  # the rest mix over one grid
_PATCH_ERROR = 3e-3  # in a z-score
_GOOD_LIMIT = 0.008  # in standard errors


def tails(level: float) -> tuple[float, float]:
    """Return the probabilities below the two ends of a central interval."""
    return (1 - level) / 2, (1 + level) / 2


def confidence_limits(problem: Problem, names: Sequence[Parameter], level: float) -> list[Floats]:
    """Return the lower and upper limits of estimated parameters on a new last axis."""
    mixed, z = [name for name in names if name not in BY_LIKELIHOOD_RATIO], float(ndtri(tails(level)[1]))
    found = quantiles(Integrand(near_peak(problem, z), Prior()), mixed, tails(level)) if mixed else []
    return [found[mixed.index(name)] if name in mixed else _by_ratio(problem, name, z) for name in names]


def _by_ratio(problem: Problem, name: Parameter, z: float) -> Floats:
    """Return a likelihood ratio interval. Where the profile is too flat to trust a patch, ask the solvers."""
    interval, near = BY_LIKELIHOOD_RATIO[name], near_peak(problem, z)
    limits = interval(near, z)
    if near is problem:
        return limits
    doubt = abs(interval(near, max(z - _PATCH_ERROR, z / 2)) - limits).max()
    return limits if doubt <= _GOOD_LIMIT * np.ptp(limits) / (2 * z) else interval(problem.sparing(), z)


def exact_error(problem: Problem, name: Parameter) -> Floats:
    """Return a standard error when no shape parameter varies. Those of σ and σ² are relative."""
    if name not in PER_SERIES:
        return np.sqrt((2 if name == "sigma2" else 0.5) / problem.contrasts)
    point = Point.at(problem.hurst)
    step_sd = np.sqrt(problem.surface.totals(problem.rows, point).quadratic / problem.contrasts)
    errors = problem.coefficients(problem.rows, point)[1] * step_sd[:, None, None]
    return errors[..., columns_of(name, problem.drift)]
