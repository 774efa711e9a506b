"""The posterior of H and σ of each of many series, from its exact likelihood and the law of its state."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, softmax

from fbm_jax.arrays import Floats, Ints
from fbm_jax.states.laws import StateLaws
from fbm_jax.states.nodes import Nodes
from fbm_jax.states.surfaces import Surfaces

SCORES = np.linspace(-4, 4, 17)  # the z-scores of the quantiles that are kept
_CELLS, _MOST_NODES = (0.025, 0.05), (41, 160)
_LARGEST_CHANCE = 0.12  # of one node; a narrower posterior gets a grid of its own
_OWN_GRID, _SUPPORT, _MOST_ZOOMS = (33, 48), 14.0, 8


class Posteriors(NamedTuple):
    """The posteriors of some series, a row for each.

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
    def blank(cls, count: int) -> "Posteriors":
        """Return rows of NaN."""
        return cls(
            *(np.full((count, *shape), np.nan) for shape in (SCORES.shape, SCORES.shape, (2,), (2, 2)))
        )

    def take(self, rows: Ints | slice) -> "Posteriors":
        """Return some of the rows."""
        return Posteriors(*(field[rows] for field in self))

    def put(self, rows: Ints | slice, others: "Posteriors") -> None:
        """Overwrite some of the rows."""
        for field, other in zip(self, others, strict=True):
            field[rows] = other

    def at(self, score: float) -> tuple[Floats, Floats]:
        """Return the quantiles of H and of σ that have a z-score. Past the `SCORES` they go on in a line."""
        hurst, log_sigma = (
            make_interp_spline(SCORES, one.T, 1, check_finite=False)(score) for one in self[:2]
        )
        return hurst.clip(0, 1), np.exp(log_sigma)


def posteriors_of(
    surfaces: Surfaces, states: Ints, law: StateLaws, noise: float, to_sigma: Callable[[Floats], Floats]
) -> Posteriors:
    """Return the posteriors of series that are in some `states`. `to_sigma` gives log σ − log s at each H."""
    nodes = law.nodes.spaced(_CELLS, _MOST_NODES)
    noise_variance = noise**2
    log_prior = law.log_weights(nodes.points)
    found = Posteriors.blank(len(surfaces))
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
                own_values += law.log_weights(own.points)[states[i]]
                if (own.widths >= 0.6 * last.widths).all():
                    break
            found.put(np.s_[i : i + 1], _summarised(softmax(own_values, axis=1), own, to_sigma))
    return found


def _is_narrow(chances: Floats, nodes: Nodes) -> np.ndarray:
    """Return which posteriors the grid does not resolve."""
    largest = math.sqrt(_LARGEST_CHANCE) if nodes.holds_hurst else _LARGEST_CHANCE
    return chances.max(axis=1) > largest


def _summarised(chances: Floats, nodes: Nodes, to_sigma: Callable[[Floats], Floats]) -> Posteriors:
    points = nodes.points
    means = chances @ points
    centred = points - points.mean(axis=0)
    products = (chances @ (centred[:, :, None] * centred[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
    offsets = means - points.mean(axis=0)
    grid = chances.reshape(-1, *nodes.shape)

    edges = nodes.hursts[0] + nodes.cells[0] * (np.arange(len(nodes.hursts) + 1) - 0.5) * (
        not nodes.holds_hurst
    )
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
    return Posteriors(
        hurst, _quantiles(masses, edges), means, products - offsets[:, :, None] * offsets[:, None]
    )


def _quantiles(masses: Floats, edges: Floats) -> Floats:
    """Return the quantiles at the `SCORES` of histograms, which have a row each."""
    below = masses.cumsum(axis=1)
    cells = np.minimum((below[:, None] < ndtr(SCORES)[:, None]).sum(axis=2), masses.shape[1] - 1)
    excess = np.take_along_axis(below, cells, axis=1) - ndtr(SCORES)
    shares = np.clip(excess / np.maximum(np.take_along_axis(masses, cells, axis=1), 1e-300), 0, 1)
    return edges[cells + 1] - shares * np.diff(edges)[cells]
