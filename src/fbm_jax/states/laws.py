"""The law of H and the scale within each state.

H is normal. The scale is normal too, about a line in H, which frees the law from the unit of time. Both are
cut off at the ends of the grid. A state is never narrower than the grid can resolve.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from fbm_jax.arrays import Floats
from fbm_jax.states.nodes import Nodes

# A state's parameters, in the order of its row. The second variance is that about the line.
HURST, SCALE, HURST_VARIANCE, SCALE_VARIANCE, SLOPE, PER_STATE = range(6)

SLOPE_SD = 5.0  # of a weak prior, without which the slope is undefined when all share one H
_NARROWEST = 0.6  # in cells; a sum over the grid then moves smoothly with the mean
_PAST_THE_ENDS = 3.0  # in cells: a centre so far out puts all weight on the last node
_STRAYS = 1e-4  # the share of each state that is spread evenly, so that no outlier can drag it along


class Weights(NamedTuple):
    """The chance of each node in each state, and its derivatives by (state, node, parameter)."""

    values: Floats
    slopes: Floats


class StateLaws(NamedTuple):
    """A grid, and a row of parameters for each state. With none there is one state, which is flat."""

    nodes: Nodes
    states: Floats | None = None

    @property
    def is_flat(self) -> bool:
        """Whether all nodes are equally likely."""
        return self.states is None

    def log_weights(self, points: Floats) -> Floats:
        """Return the log of each state's chance of a cell of the grid's size about each of some points."""
        even = -math.log(self.nodes.size)
        if self.states is None:
            return np.full((1, len(points)), even)
        total = logsumexp(_log_density(self.states, self.nodes.points), axis=1, keepdims=True)
        return np.logaddexp(_log_density(self.states, points) - total, even + math.log(_STRAYS))


def limits(nodes: Nodes) -> Floats:
    """Return a column for each of a state's parameters: its least and greatest value, and a large step."""
    cells = nodes.cells
    narrowest = (_NARROWEST * cells) ** 2
    table = np.empty((PER_STATE, 3))
    table[HURST] = *(nodes.hursts[[0, -1]] + _PAST_THE_ENDS * cells[0] * np.array([-1, 1])), 0.3
    table[SCALE] = *(nodes.scales[[0, -1]] + _PAST_THE_ENDS * cells[1] * np.array([-1, 1])), 1
    table[HURST_VARIANCE] = narrowest[0], 0.25, 0.03
    table[SCALE_VARIANCE] = narrowest[1], nodes.widths[1] ** 2, 0.3 + (nodes.widths[1] / 10) ** 2
    table[SLOPE] = -30, 30, SLOPE_SD
    if nodes.holds_hurst:
        table[[HURST, HURST_VARIANCE, SLOPE], :2] = np.array([nodes.hursts[0], 1, 0])[:, None]
    return table.T


def _log_density(states: Floats, points: Floats) -> Floats:
    """Return each state's log-density at some (H, scale), up to a constant for each state."""
    along, across = _offsets(states, points)
    return -(along**2 / states[:, [HURST_VARIANCE]] + across**2 / states[:, [SCALE_VARIANCE]]) / 2


def weights(states: Floats, points: Floats) -> Weights:
    """Return the weights of some nodes, which are evenly spaced wherever a state has any mass."""
    along, across = _offsets(states, points)
    z_along = along / states[:, [HURST_VARIANCE]]
    z_across = across / states[:, [SCALE_VARIANCE]]
    scores = np.stack(
        [
            z_along - states[:, [SLOPE]] * z_across,
            z_across,
            z_along**2 / 2,
            z_across**2 / 2,
            along * z_across,
        ],
        axis=-1,
    )
    normal = softmax(_log_density(states, points), axis=1)
    scores -= normal[:, None] @ scores
    own = (1 - _STRAYS) * normal
    return Weights(own + _STRAYS / len(points), own[..., None] * scores)


def moments(states: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
    """Return each state's mean of (H, scale) on the grid, and their covariance."""
    points = nodes.points
    normal = softmax(_log_density(states, points), axis=1)
    means = normal @ points
    centred = points - means[:, None]
    return means, (normal[..., None] * centred).mT @ centred


def _offsets(states: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return how far each point's H is from each state's, and how far its scale is from that state's line."""
    along = points[:, 0] - states[:, [HURST]]
    return along, points[:, 1] - states[:, [SCALE]] - states[:, [SLOPE]] * along
