"""Confidence limits for each parameter of a problem. docs/intervals.md gives the reasons."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from fbm_jax.estimation.grid import Grid, grids
from fbm_jax.estimation.integrand import Integrand
from fbm_jax.estimation.likelihood_ratio import hurst_interval, noise_interval
from fbm_jax.estimation.marginals import marginal
from fbm_jax.estimation.priors import Prior
from fbm_jax.estimation.problem import Problem

PER_SERIES = ("mu", "beta")


def over_grids(integrand: Integrand, work: Callable[[Grid], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the fields that `work` returns for each grid, in the order of the rows."""
    joined: dict[str, np.ndarray] = {}
    for grid in grids(integrand):
        for name, values in work(grid).items():
            if name not in joined:
                joined[name] = np.empty((len(integrand.problem.n), *values.shape[1:]))
            joined[name][grid.rows] = values
    return joined


def quantiles(
    integrand: Integrand, names: Sequence[str], probabilities: Sequence[float]
) -> dict[str, np.ndarray]:
    """Return the posterior quantiles of each parameter on a new last axis."""

    def work(grid: Grid) -> dict[str, np.ndarray]:
        laws = {name: marginal(grid, name) for name in names}
        return {
            name: np.stack([law.quantile(p) for p in probabilities], axis=-1) for name, law in laws.items()
        }

    return over_grids(integrand, work)


def confidence_limits(problem: Problem, names: Sequence[str], level: float) -> dict[str, np.ndarray]:
    """Return the lower and upper limits of estimated parameters on a new last axis."""
    integrand, tails = Integrand(problem, Prior()), ((1 - level) / 2, (1 + level) / 2)
    mixed = [name for name in names if name not in ("hurst", "noise")]
    limits = quantiles(integrand, mixed, tails) if mixed else {}
    for name, interval in (("hurst", hurst_interval), ("noise", noise_interval)):
        if name in names:
            limits[name] = interval(problem, integrand.mode, float(ndtri(tails[1])))
    return limits


def exact_errors(problem: Problem) -> dict[str, np.ndarray]:
    """Return standard errors when H is known and there is no noise. Those of the σ's are relative."""
    assert problem.hurst is not None
    point, df = (problem.rows, problem.hurst, np.zeros(len(problem.n))), problem.contrasts
    step_sd = np.sqrt(problem.surface.totals(*point).quadratic / df)
    errors, drift = problem.coefficients(*point)[1] * step_sd[:, None, None], int(problem.drift)
    return {
        "mu": errors[..., :drift],
        "beta": errors[..., drift:],
        "sigma": np.sqrt(0.5 / df),
        "sigma2": np.sqrt(2 / df),
    }
