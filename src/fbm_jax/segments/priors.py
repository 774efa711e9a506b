"""The prior of a segmentation: a flat one for a series alone, or one with states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.segments.lattice import Chain, Predictors
from fbm_jax.segments.peaks import Peaks
from fbm_jax.segments.steps import Steps
from fbm_jax.states.laws import StateLaws
from fbm_jax.states.nodes import HURST_ENDS, Nodes

ORDER = 16  # the most steps that one is predicted from
_FLAT_GRID = (16, 26)
_ALL_HURSTS = (0.002, 0.998)
_BELOW, _ABOVE = 2.0, 1.5  # how far the log of a step of the motion may lie from that of those observed
_RUN = 8  # steps, whose root mean square shows how quiet a series gets
_WIDEST = 9.0  # how far a flat prior reaches below the log of the typical step
_TAIL = 3e-3  # the share of each state's mass that the lattice does without


class Measurement(NamedTuple):
    """How the steps of every segment are measured, in the records' unit.

    Attributes:
        kernel: The process, with any blur and noise.
        noise: The noise's standard deviation.
        drift_variance: That of the normal law from which each segment draws its mean step.
    """

    kernel: Kernel
    noise: float
    drift_variance: float

    def predictors(self, nodes: Nodes, points: Floats, order: int = ORDER) -> Predictors:
        """Return the lattice's coefficients at some points (H, scale) in the coordinates of a grid."""
        gamma = nodes.autocovariances(points, self.kernel, self.noise, order + 1)
        return Predictors.of(gamma + self.drift_variance)  # an unknown mean adds its variance at every lag


@dataclass(frozen=True)
class Prior:
    """What segments are expected to be like.

    Attributes:
        measurement: How they are measured.
        law: That of H and the scale in each state.
        changes: See `Chain`.
        initial: See `Chain`.
    """

    measurement: Measurement
    law: StateLaws
    changes: Floats
    initial: Floats

    @property
    def points(self) -> Floats:
        """The nodes that the lattice needs: those that a state uses, and a sparse few for any strays."""
        points = self.law.nodes.points
        if self.law.is_flat:
            return points
        weights = np.exp(self.law.log_weights(points))
        rising = np.sort(weights, axis=1)
        least = np.where(rising.cumsum(axis=1) > _TAIL, rising, np.inf).min(axis=1, keepdims=True)
        sparse = np.zeros(self.law.nodes.shape, dtype=bool)
        rows, columns = sparse.shape
        sparse[rows // 6 :: rows // 3 + 1, :: -(columns // 10 + 1)] = True
        return points[(weights >= least).any(axis=0) | sparse.ravel()]

    def for_lattice(self, peaks: Peaks) -> tuple[Predictors, Chain]:
        """Return what the lattice takes, with a further node at each of some peaks."""
        points = np.vstack([self.points, peaks.points])
        areas = np.r_[np.ones(len(points) - len(peaks.areas)), peaks.areas]
        weights = np.exp(self.law.log_weights(points)) * areas
        chain = Chain(weights / weights.sum(axis=1, keepdims=True), self.changes, self.initial)
        return self.measurement.predictors(self.law.nodes, points), chain

    def for_estimates(self, log_steps: Floats) -> StateLaws:
        """Return the law under which some segments are estimated, given the logs of their typical steps.

        A flat one reaches far past those, so that it cuts off no posterior.
        """
        nodes = self.law.nodes
        if not (self.law.is_flat and len(log_steps)):
            return self.law
        hursts = (nodes.hursts[0], nodes.hursts[0]) if nodes.holds_hurst else _ALL_HURSTS
        lowest = min(log_steps.min() - _BELOW, nodes.scales[0])
        highest = max(log_steps.max(), nodes.scales[-1]) + _ABOVE
        return StateLaws(Nodes.spanning(hursts, (lowest, highest), nodes.floor, nodes.shape))


def flat_prior(steps: Steps, measurement: Measurement, hurst: float | None, expected: float) -> Prior:
    """Return the prior of one series whose typical step is 1, with so many `expected` changes.

    H is uniform unless it is given. So is the scale, from the series' quietest stretch to its largest step.
    """
    seen = steps.increments[steps.runs >= 0]
    squares = np.mean(seen**2, axis=1) if len(seen) else np.ones(1)
    # About a drift of its own, a quiet stretch shows only in how little its steps differ.
    scatter = (
        np.mean(np.diff(seen, axis=0) ** 2, axis=1)
        if measurement.drift_variance and len(seen) > 1
        else squares
    )
    quietest = np.convolve(scatter, np.ones(_RUN) / _RUN, "valid").min()
    lowest = math.log(max(quietest, math.exp(-2 * _WIDEST))) / 2
    ends = min(lowest, -1.0) - bool(measurement.noise), math.log(max(squares.max(), math.e**2)) / 2
    hursts = HURST_ENDS if hurst is None else (hurst, hurst)
    nodes = Nodes.spanning(hursts, ends, measurement.noise / 2, _FLAT_GRID)
    chance = expected / (len(steps.runs) + expected)
    return Prior(measurement, StateLaws(nodes), np.array([[chance]]), np.ones(1))
