"""Maximum likelihood estimates in the user's units."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.inference.coordinates import coordinates
from fbm_jax.inference.search import best
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.problem import Problem


class Estimates(NamedTuple):
    """A value for each pool. `coefficients` has the further axes (seat, column).

    `ratio` and `step_sd` are ν and one step's standard deviation in the solvers' units. `coefficients`
    are those of the regression, and `rival` is as on an `Optimum`.
    """

    hurst: Floats
    sigma: Floats
    noise: Floats
    loglik: Floats
    on_boundary: Bools
    coefficients: Floats
    ratio: Floats
    step_sd: Floats
    rival: Floats

    @classmethod
    def blank(cls, pools: int, seats: int, columns: int) -> "Estimates":
        """Return the estimates of pools that have not been fitted."""
        hurst, sigma, noise, loglik, ratio, step_sd, rival = np.full((7, pools), np.nan)
        return cls(
            hurst=hurst,
            sigma=sigma,
            noise=noise,
            loglik=loglik,
            on_boundary=np.zeros(pools, dtype=bool),
            coefficients=np.full((pools, seats, columns), np.nan),
            ratio=ratio,
            step_sd=step_sd,
            rival=rival,
        )

    @property
    def point(self) -> Point:
        """The shape parameters."""
        return Point(self.hurst, self.ratio)


def estimate(problem: Problem, restricted: bool) -> Estimates:
    """Maximise the full or the restricted likelihood."""
    rows, (point, totals, coefficients, value, rival) = problem.rows, best(problem, restricted)
    variance = problem.step_variance(rows, totals, point, restricted)
    on_boundary = np.zeros(len(rows), dtype=bool)
    for coordinate in coordinates(problem, problem.model.varying):
        on_boundary |= coordinate.on_boundary(point)
    return Estimates(
        hurst=point.hurst,
        sigma=np.sqrt(variance) * np.exp(problem.log_sigma_shift(rows, point.hurst)),
        noise=np.sqrt(variance * point.ratio) * problem.noise_unit,
        loglik=value + problem.log_jacobian(restricted),
        on_boundary=on_boundary,
        coefficients=problem.in_user_units(rows, coefficients),
        ratio=point.ratio,
        step_sd=np.sqrt(variance),
        rival=rival,
    )
