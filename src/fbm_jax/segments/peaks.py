"""Further nodes for the lattice, at the values of segments that are too long for its grid."""

import math
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.states.nodes import Nodes
from fbm_jax.states.posteriors import Posteriors

_NARROW = 0.4  # the area, in cells of the grid, below which a posterior needs a node of its own
_MOST_PEAKS = 224


class Peaks(NamedTuple):
    """Likelihoods that are too narrow for a grid: each one's point (H, scale), and its area in cells."""

    points: Floats = np.empty((0, 2))
    areas: Floats = np.empty(0)


def narrow_peaks(found: Posteriors, nodes: Nodes, chance: float) -> Peaks:
    """Return the posteriors of one series' segments that the lattice's grid is too coarse for.

    On that grid a long segment seems to move between the nodes about its own values. So neighbours are joined
    if, by Laplace's approximation, one H and scale for both is likelier than a change, which has this
    `chance` at each step.
    """
    free = np.s_[1:] if nodes.holds_hurst else np.s_[:]
    cells = nodes.cells[free]
    log_chance = math.log(max(chance, 1e-12) / nodes.size)

    def area(covariance: Floats) -> float:
        return math.sqrt(max(np.linalg.det(2 * np.pi * covariance), 0)) / cells.prod()

    joined: list[tuple[Floats, Floats]] = []
    for mean, covariance in zip(found.means[:, free], found.covariances[:, free, free], strict=True):
        if not 0 < area(covariance) < 10 * _NARROW:
            continue
        while joined:
            other, other_covariance = joined[-1]
            both = covariance + other_covariance
            pull = np.linalg.solve(both, other - mean)
            if -(other - mean) @ pull / 2 - math.log(area(both)) < log_chance:
                break
            mean, covariance = mean + covariance @ pull, covariance @ np.linalg.solve(both, other_covariance)
            joined.pop()
        joined.append((mean, covariance))
    areas = np.array([area(covariance) for _, covariance in joined])
    kept = np.argsort(areas, kind="stable")[: min((areas < _NARROW).sum(), _MOST_PEAKS)]
    points = np.full((len(kept), 2), nodes.hursts[0])
    points[:, free] = np.reshape([joined[i][0] for i in kept], (-1, len(cells)))
    return Peaks(points, areas[kept])
