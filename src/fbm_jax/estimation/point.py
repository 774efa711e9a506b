"""Maximum likelihood estimates in the user's units."""

from typing import NamedTuple

import numpy as np

from fbm_jax.estimation.problem import Problem
from fbm_jax.estimation.search import best
from fbm_jax.likelihood.axes import HURST_RANGE

_ALL_NOISE = 0.5  # within this of the search's reach, the path has vanished under the noise


class Estimates(NamedTuple):
    """A value for each pool. `coefficients` has the further axes (seat, column).

    `ratio` and `step_sd` are ν and one step's standard deviation in the solvers' units.
    """

    hurst: np.ndarray
    sigma: np.ndarray
    noise: np.ndarray
    loglik: np.ndarray
    n: np.ndarray
    on_boundary: np.ndarray
    coefficients: np.ndarray
    ratio: np.ndarray
    step_sd: np.ndarray


def at_limit(hurst: np.ndarray) -> np.ndarray:
    """Return where H is on a limit of the range that is searched."""
    return (hurst <= HURST_RANGE[0]) | (hurst >= HURST_RANGE[1])


def estimate(problem: Problem, restricted: bool) -> Estimates:
    """Maximise the full or the restricted likelihood."""
    rows = problem.rows
    hurst, ratio, _ = best(problem, restricted)
    totals = problem.surface.totals(rows, hurst, ratio)
    variance = problem.step_variance(rows, totals, ratio, restricted)
    on_boundary = at_limit(hurst) & (problem.hurst is None)
    if problem.estimates_noise:
        on_boundary |= np.log1p(ratio / problem.floor(hurst)) > problem.noise_reach - _ALL_NOISE
    elif problem.noisy:
        on_boundary |= np.log(problem.largest_ratio / ratio) < _ALL_NOISE
    return Estimates(
        hurst=hurst,
        sigma=np.sqrt(variance) * np.exp(problem.log_sigma_shift(rows, hurst)),
        noise=np.sqrt(variance * ratio) * problem.scale,
        loglik=problem.log_density(rows, totals, variance, restricted) + problem.log_jacobian(restricted),
        n=problem.n,
        on_boundary=on_boundary,
        coefficients=problem.coefficients(rows, hurst, ratio)[0],
        ratio=ratio,
        step_sd=np.sqrt(variance),
    )
