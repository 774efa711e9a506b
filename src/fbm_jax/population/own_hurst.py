"""Whether pooled series that seem to differ in σ differ in H instead.

A series fitted with another H than its own gets a wrong σ too, so Bartlett's test cannot tell. Here the
restricted likelihood weighs two models of equal size: own σ with one H, and own H with one σ.
"""

import math

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.table import Axis, Table

_REACH = 4.6  # in logit H: from 0.01 to 0.99
# The solvers are asked for this many values of H for each decade of a series' length, and at least so many.
# The ratios are then right to about 0.1.
_NODES_A_DECADE, _FEWEST_NODES = 9, 12
_GRID_SIZES = (33, 513)  # the least and the most values of H that are interpolated from those
_SCAN = np.linspace(0, 1, 7)
_SCANS = 3  # each is a third as wide as the last


def own_hurst_ratios(problem: Problem, row: int, peak: Point, contrasts: Ints) -> tuple[float, float]:
    """Return twice two logs of likelihood ratios for one pool, whose series have so many contrasts.

    The first is that of own H with one σ, over own σ with one H.
    The second is that of own H and σ, over own H with one σ.
    Any other shape parameter is held where it is at the `peak`.
    """
    log_variances, rest = _profiles(problem, row, peak, contrasts)
    counts = contrasts[:, None]
    profiles = rest - counts * (log_variances + 1) / 2
    own_both = _peak(profiles).sum()
    own_sigma = _peak(profiles.sum(axis=0))

    def with_one_sigma(log_variance: float) -> float:
        values = rest - counts * (log_variance + np.exp(log_variances - log_variance)) / 2
        return float(_peak(values).sum())

    # The common σ lies among the series' own.
    own = log_variances[np.arange(len(profiles)), profiles.argmax(axis=1)]
    lower = own.min()
    upper = own.max()
    for _ in range(_SCANS):
        scan = lower + (upper - lower) * _SCAN
        values = np.array([with_one_sigma(point) for point in scan])
        middle = np.clip(values.argmax(), 1, len(scan) - 2)
        lower, upper = scan[middle - 1], scan[middle + 1]
    own_hurst = _peak(values)
    return float(2 * (own_hurst - own_sigma)), float(2 * max(own_both - own_hurst, 0))


def _profiles(problem: Problem, row: int, peak: Point, contrasts: Ints) -> tuple[Floats, Floats]:
    """Return each series' best log σ² on a grid in logit H, and its log-likelihood's other terms.

    σ is for a unit of time. At any σ the log-likelihood is those terms less m (log σ² + best σ² / σ²) / 2,
    for m contrasts.
    """
    longest = int(contrasts.max())
    size = max(int(_NODES_A_DECADE * math.log10(longest)), _FEWEST_NODES)
    axis = Axis(HURST, np.array([-_REACH, _REACH]), size)
    table = Table(kernel=problem.model.kernel, axes=(axis,), scales=problem.scales, logarithmic=True)
    present = 0, slice(None), problem.present[row]
    table = table.filled(peak, lambda nodes: problem.pools.by_member(np.array([row]), nodes).take(present))
    logits = np.linspace(-_REACH, _REACH, np.clip(int(8 * math.sqrt(longest)), *_GRID_SIZES))
    grid = HURST.moved(peak, logits, problem.scales)
    gls = table.on_grid(grid)
    counts = contrasts[:, None]
    to_sigma = -np.log(problem.model.kernel.process.step_sd(problem.units.step[row], grid))
    log_variances = np.log(gls.quadratic / counts) + 2 * to_sigma
    return log_variances, counts * to_sigma - gls.log_dets(restricted=True) / 2


def _peak(values: Floats) -> Floats:
    """Return the maximum along the last axis, from a parabola through the highest of evenly spaced values."""
    highest = values.argmax(axis=-1, keepdims=True)
    middle = np.clip(highest, 1, values.shape[-1] - 2)
    before, at, after = (np.take_along_axis(values, middle + step, axis=-1)[..., 0] for step in (-1, 0, 1))
    bend = 2 * at - before - after
    inside = (highest == middle)[..., 0] & (bend > 0)
    return values.max(axis=-1) + (after - before) ** 2 / (8 * np.where(inside, bend, np.inf))
