"""Exact draws of increments at any times."""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import draw_steps
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.series.sample import Layout

_SPARSE = 30  # steps for each increment, past which it is slower to draw the whole grid


def draw_increments(
    layout: Layout, kernel: Kernel, point: Point, count: int, rng: np.random.Generator
) -> Floats:
    """Return so many series, one a row, with mean zero and the covariance T at one point."""
    steps = layout.grid_size
    if (
        steps is None
        or steps > _SPARSE * layout.count
        or layout.errors is not None
        or not kernel.process.embeds
    ):
        normals = rng.standard_normal((1, layout.count, count))
        return Factor(layout, kernel).colour(point.map(np.atleast_1d), normals)[0].T.copy()
    paths = np.pad([draw_steps(kernel, steps, point, rng).cumsum() for _ in range(count)], [(0, 0), (1, 0)])
    starts, ends = layout.spans.astype(int)
    return paths[:, ends] - paths[:, starts]
