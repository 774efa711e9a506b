"""The prior of a segmentation: a flat one for a series alone, or one with states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.segments.lattice import Chain, Predictors
from fbm_jax.segments.peaks import Peaks
from fbm_jax.segments.steps import Steps
from fbm_jax.states.laws import StateLaws
from fbm_jax.states.nodes import HURST_ENDS, Nodes

ORDER = 16  # the most steps that one is predicted from
_FLAT_GRID = (16, 26)
_ALL_HURSTS = (0.002, 0.998)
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

    @lazy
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
        weights = np.exp(self.law.log_weights(points)) * np.r_[np.ones(len(self.points)), peaks.areas]
        chain = Chain(weights / weights.sum(axis=1, keepdims=True), self.changes, self.initial)
        return self.measurement.predictors(self.law.nodes, points), chain

    @property
    def for_estimates(self) -> StateLaws:
        """The law under which each segment is estimated. A flat one is widened, so as to cut nothing off."""
        nodes = self.law.nodes
        if not self.law.is_flat:
            return self.law
        hursts = (nodes.hursts[0], nodes.hursts[0]) if nodes.holds_hurst else _ALL_HURSTS
        return StateLaws(
            Nodes.spanning(hursts, (nodes.scales[0] - 1, nodes.scales[-1] + 1.5), nodes.floor, nodes.shape)
        )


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
    return Prior(measurement, StateLaws(nodes), np.array([[chance]]), np.ones(1))
