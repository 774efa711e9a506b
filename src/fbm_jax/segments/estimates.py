"""The posterior of H and σ in each segment, from its exact likelihood, given where it starts and ends."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from fbm_jax.arrays import Floats, Ints
from fbm_jax.segments.priors import Peaks, Prior
from fbm_jax.states.nodes import Nodes
from fbm_jax.states.surfaces import Surfaces

SCORES = np.linspace(-4, 4, 17)  # the z-scores of the quantiles that are kept
_HURST_ENDS = (0.002, 0.998)
_CELLS, _MOST_NODES = (0.025, 0.05), (41, 160)
_LARGEST_CHANCE = 0.12  # of one node; a narrower posterior gets a grid of its own
_OWN_GRID, _SUPPORT, _MOST_ZOOMS = (33, 48), 14.0, 8
_NARROW = 0.4  # the area, in cells of the lattice's grid, below which a posterior needs a node of its own
_MOST_PEAKS = 224


class SegmentEstimates(NamedTuple):
    """The posteriors of some segments, a row for each.

    Attributes:
        hurst: The quantiles of H at the `SCORES`.
        log_sigma: Those of log σ.
        means: The mean of (H, scale).
        covariances: Their covariance.
    """

    hurst: Floats
    log_sigma: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def blank(cls, count: int) -> "SegmentEstimates":
        """Return rows of NaN."""
        return cls(*(np.full((count, *shape), np.nan) for shape in (SCORES.shape, SCORES.shape, (2,), (2, 2))))

    def take(self, rows: Ints | slice) -> "SegmentEstimates":
        """Return some of the rows."""
        return SegmentEstimates(*(field[rows] for field in self))

    def put(self, rows: Ints | slice, others: "SegmentEstimates") -> None:
        """Overwrite some of the rows."""
        for field, other in zip(self, others, strict=True):
            field[rows] = other


def estimate(surfaces: Surfaces, states: Ints, prior: Prior, to_sigma: Callable[[Floats], Floats]) -> SegmentEstimates:
    """Return the posteriors of segments that are in some `states`. `to_sigma` gives log σ − log s at each H."""
    nodes = prior.nodes
    if prior.states is None:  # whose ends should not cut off a posterior
        hursts = (nodes.hursts[0],) * 2 if nodes.holds_hurst else _HURST_ENDS
        nodes = Nodes.spanning(hursts, (nodes.scales[0] - 1, nodes.scales[-1] + 1.5), nodes.floor, _MOST_NODES)
    nodes = nodes.spaced(_CELLS, _MOST_NODES)
    noise_variance = prior.measurement.noise**2
    log_prior = prior.log_weights(nodes.points)
    found = SegmentEstimates.blank(len(surfaces))
    for some, values, _ in surfaces.on(nodes, noise_variance):
        values += log_prior[states[some]]
        chances = softmax(values, axis=1)
        found.put(some, _summarised(chances, nodes, to_sigma))
        for row in np.flatnonzero(_is_narrow(chances, nodes)).tolist():
            i = some.start + row
            own, own_values = nodes, values[row : row + 1]
            for _ in range(_MOST_ZOOMS):
                last, own = own, own.around(own_values, _SUPPORT).resized(_OWN_GRID)
                own_values = surfaces.take(np.s_[i : i + 1]).values(own, noise_variance)
                own_values += prior.log_weights(own.points)[states[i]]
                if (own.widths >= 0.6 * last.widths).all():
                    break
            found.put(np.s_[i : i + 1], _summarised(softmax(own_values, axis=1), own, to_sigma))
    return found


def _is_narrow(chances: Floats, nodes: Nodes) -> np.ndarray:
    """Return which posteriors the grid does not resolve."""
    largest = math.sqrt(_LARGEST_CHANCE) if nodes.holds_hurst else _LARGEST_CHANCE
    return chances.max(axis=1) > largest


def _summarised(chances: Floats, nodes: Nodes, to_sigma: Callable[[Floats], Floats]) -> SegmentEstimates:
    points = nodes.points
    means = chances @ points
    centred = points - points.mean(axis=0)
    products = (chances @ (centred[:, :, None] * centred[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
    offsets = means - points.mean(axis=0)
    grid = chances.reshape(-1, *nodes.shape)

    edges = nodes.hursts[0] + nodes.cells[0] * (np.arange(len(nodes.hursts) + 1) - 0.5) * (not nodes.holds_hurst)
    hurst = _quantiles(grid.sum(axis=2), edges.clip(0, 1))

    # At each H the distribution of log σ is that of log s, moved along. Those are added on common edges.
    own_edges = nodes.log_sd(nodes.scales[0] + nodes.cells[1] * (np.arange(len(nodes.scales) + 1) - 0.5))
    shifts = to_sigma(nodes.hursts)
    edges = own_edges + shifts[0]
    masses = grid.sum(axis=1)
    if np.ptp(shifts) > 0:
        edges = np.linspace(own_edges[0] + shifts.min(), own_edges[-1] + shifts.max(), 2 * len(own_edges))
        below = np.array([np.interp(edges - shift, own_edges, np.arange(len(own_edges))) for shift in shifts])
        parts = np.diff((below[:, None] - np.arange(len(nodes.scales))[:, None]).clip(0, 1))
        masses = chances @ parts.reshape(nodes.size, -1)
    return SegmentEstimates(hurst, _quantiles(masses, edges), means, products - offsets[:, :, None] * offsets[:, None])


def _quantiles(masses: Floats, edges: Floats) -> Floats:
    """Return the quantiles at the `SCORES` of histograms, which have a row each."""
    below = masses.cumsum(axis=1)
    cells = np.minimum((below[:, None] < ndtr(SCORES)[:, None]).sum(axis=2), masses.shape[1] - 1)
    excess = np.take_along_axis(below, cells, axis=1) - ndtr(SCORES)
    shares = np.clip(excess / np.maximum(np.take_along_axis(masses, cells, axis=1), 1e-300), 0, 1)
    return edges[cells + 1] - shares * np.diff(edges)[cells]


def narrow_peaks(found: SegmentEstimates, prior: Prior) -> Peaks:
    """Return the posteriors of one series' segments that the lattice's grid is too coarse for.

    On that grid a long segment seems to move between the nodes about its own values. So neighbours are joined
    if, by Laplace's approximation, one H and scale for both is likelier than a change.
    """
    free = np.s_[1:] if prior.nodes.holds_hurst else np.s_[:]
    cells = prior.nodes.cells[free]
    log_chance = math.log(max(prior.changes.max(), 1e-12) / prior.nodes.size)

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
    points = np.full((len(kept), 2), prior.nodes.hursts[0])
    points[:, free] = np.reshape([joined[i][0] for i in kept], (-1, len(cells)))
    return Peaks(points, areas[kept])
