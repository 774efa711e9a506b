"""The prior of a segmentation: a flat one for a series alone, or one with states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.noise import NoiseRatio
from fbm_jax.kernels.parameters import Point
from fbm_jax.segments.lattice import Chain, Predictors
from fbm_jax.segments.steps import Steps
from fbm_jax.states import laws
from fbm_jax.states.nodes import HURST_ENDS, Nodes

ORDER = 16  # the most steps that one is predicted from
_FLAT_GRID = (16, 26)
_RUN = 8  # steps, whose root mean square shows how quiet a series gets
_WIDEST = 9.0  # how far a flat prior reaches below the log of the typical step
_EMPTY = 1e-5  # the weight below which a state has no use for a node


class Measurement(NamedTuple):
    """How the steps of every segment are measured, in the records' unit.

    Attributes:
        kernel: The process, with any blur and noise.
        noise: The noise's standard deviation.
        has_drift: Whether each segment has a mean of its own. Its prior is normal, with a variance of 1.
    """

    kernel: Kernel
    noise: float
    has_drift: bool

    def autocovariances(self, hurst: Floats, log_sd: Floats, count: int) -> Floats:
        """Return a row of γ(0), …, γ(count − 1) for each pair of an H and a step's size, with no drift."""
        variance = np.exp(2 * log_sd)
        point = Point({"hurst": hurst, NoiseRatio.name: self.noise**2 / variance})
        return variance[:, None] * self.kernel.autocovariance(count, point)

    def predictors(self, nodes: Nodes, points: Floats, order: int = ORDER) -> Predictors:
        """Return the lattice's coefficients at some points (H, scale) in the coordinates of a grid."""
        gamma = self.autocovariances(points[:, 0], nodes.log_sd(points[:, 1]), order + 1)
        return Predictors.of(gamma + self.has_drift)  # an unknown mean adds its variance at every lag


class Peaks(NamedTuple):
    """Likelihoods that are too narrow for a grid: each one's point (H, scale), and its area in cells."""

    points: Floats = np.empty((0, 2))
    areas: Floats = np.empty(0)


@dataclass(frozen=True)
class Prior:
    """What segments are expected to be like.

    Attributes:
        measurement: How they are measured.
        nodes: The grid of H and the scale.
        states: A row for each state, as `laws.py` has it. None is one state that is flat over the grid.
        changes: See `Chain`.
        initial: See `Chain`.
    """

    measurement: Measurement
    nodes: Nodes
    states: Floats | None
    changes: Floats
    initial: Floats

    def log_weights(self, points: Floats) -> Floats:
        """Return the log of each state's chance of a cell of the grid, if that lay about each of some points."""
        even = -math.log(self.nodes.size)
        if self.states is None:
            return np.full((1, len(points)), even)
        total = logsumexp(laws.log_density(self.states, self.nodes.points), axis=1, keepdims=True)
        return np.logaddexp(laws.log_density(self.states, points) - total, even + math.log(laws.STRAYS))

    @lazy
    def points(self) -> Floats:
        """The nodes that the lattice needs: those that a state uses, and a sparse few for any strays."""
        points = self.nodes.points
        sparse = np.zeros(self.nodes.shape, dtype=bool)
        sparse[len(sparse) // 10 :: 5, ::-3] = True
        return points[(self.log_weights(points).max(axis=0) > math.log(_EMPTY)) | sparse.ravel()]

    def for_lattice(self, peaks: Peaks) -> tuple[Predictors, Chain]:
        """Return what the lattice takes, with a further node at each of some peaks."""
        points = np.vstack([self.points, peaks.points])
        weights = np.exp(self.log_weights(points)) * np.r_[np.ones(len(self.points)), peaks.areas]
        chain = Chain(weights / weights.sum(axis=1, keepdims=True), self.changes, self.initial)
        return self.measurement.predictors(self.nodes, points), chain


def flat_prior(steps: Steps, measurement: Measurement, hurst: float | None, expected: float) -> Prior:
    """Return the prior of one series whose typical step is 1, with so many `expected` changes.

    H is uniform unless it is given. So is the scale, from the series' quietest stretch to its largest step.
    """
    squares = np.mean(steps.increments[steps.runs >= 0] ** 2, axis=1) if steps.runs.max() >= 0 else np.ones(1)
    quietest = np.convolve(squares, np.ones(_RUN) / _RUN, "valid").min()
    lowest = math.log(max(quietest, math.exp(-2 * _WIDEST))) / 2
    ends = min(lowest, -1.0) - bool(measurement.noise), math.log(max(squares.max(), math.e**2)) / 2
    hursts = HURST_ENDS if hurst is None else (hurst, hurst)
    nodes = Nodes.spanning(hursts, ends, measurement.noise / 2, _FLAT_GRID)
    chance = expected / (len(steps.runs) + expected)
    return Prior(measurement, nodes, None, np.array([[chance]]), np.ones(1))
