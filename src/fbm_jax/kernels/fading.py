"""The decaying states through which one span of time bears on later ones.

Spans of lengths a and b that lie d apart have a covariance that is a weighted sum, over rates λ, of
(1 − e^(−λa)) e^(−λd) (1 − e^(−λb)). So each rate is a state: the earlier span writes to it, it decays, and
the later span reads it. The slowest rates merge into a first state that never decays, and the fastest into
one that reaches only a span that follows at once. Measurement noise adds a last state that does the same.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.kernels import rates
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point

_TABLE = 256  # the exponentials of whole distances below this are computed once


class Decay(NamedTuple):
    """What the passing of some time does to the states.

    Attributes:
        factors: One for each state, or if states feed each other, a matrix for each point.
    """

    factors: Floats

    @property
    def matrix(self) -> Floats:
        """The matrix A that takes the states before to those after."""
        return np.diag(self.factors) if self.factors.ndim == 1 else self.factors

    def of(self, states: Floats) -> Floats:
        """Return A times states of shape (points, states, columns)."""
        return self.factors[:, None] * states if self.factors.ndim == 1 else self.factors @ states

    def of_rows(self, rows: Floats) -> Floats:
        """Return rows of shape (points, any, states) times A's transpose."""
        return rows * self.factors if self.factors.ndim == 1 else rows @ self.factors.mT

    def of_covariance(self, covariance: Floats) -> Floats:
        """Return A times the states' covariance times A's transpose. It may overwrite the covariance."""
        if self.factors.ndim > 1:
            return self.factors @ covariance @ self.factors.mT
        covariance *= np.outer(self.factors, self.factors)
        return covariance


class Links(ABC):
    """How spans write to the states and read from them, at a flat list of points.

    The covariance of two spans is what the later `reads`, times the `decay` between, times what the earlier
    `writes`. The noise's state is left to the caller, who knows each value's error: nothing is written to it.
    """

    @abstractmethod
    def reads(self, lengths: Floats, distances: Floats) -> Floats:
        """Return what spans take from the states so long before them: ([points,] spans, states)."""

    @abstractmethod
    def writes(self, lengths: Floats, distances: Floats) -> Floats:
        """Return what spans have left in the states so long after them: (points, spans, states)."""

    @abstractmethod
    def decay(self, distance: float) -> Decay:
        """Return what so much time does to the states."""


class Fading:
    """The states that serve lengths and distances from `finest` to `longest`, and distances of 0.

    They give covariances to about twelve digits. With `rough`, half as many states give six.

    Attributes:
        rates: The decay rate of each state: 0 for the first, and infinite for the last one or two.
        count: How many states there are.
    """

    def __init__(self, kernel: Kernel, longest: float, finest: float, rough: bool = False) -> None:
        self._kernel = kernel
        self._rule = rates.rate_rule(
            longest, 1.0 if kernel.on_grid else finest, rough, kernel.process.needs_fine_rates
        )
        self._decaying = self._rule.rates[:-1]
        self._sudden = 2 if kernel.noise else 1
        self.rates = np.concatenate([[0], self._decaying, [math.inf] * self._sudden])
        self.count = len(self.rates)

    def at(self, points: Point) -> Links:
        """Return the links at a flat list of points."""
        return _WeightedLinks(self, self.weights(points)[:, None])

    def weights(self, points: Point) -> Floats:
        """Return the weight of each state on a new last axis. The noise's is left at 0."""
        signal = self._kernel.noiseless
        slow = signal.process.slow_weight(self._rule, points)
        noise = np.zeros((points.size, self._sudden - 1))
        return np.column_stack([slow, signal.exponential_weights(self._rule, points), noise])

    def weights_with_noise(self, points: Point) -> Floats:
        """Return the `weights`, with that of the noise for values whose errors are all alike."""
        weights = self.weights(points)
        if noise := self._kernel.noise:
            weights[:, -1] = points[noise.name] * noise.kind.neighbour_covariance
        return weights

    def drops(self, lengths: Floats) -> Floats:
        """Return 1 − e^(−λa) for each length and state. The first state's λ is part of its weight."""
        sudden = np.ones((len(lengths), self._sudden))
        return np.column_stack([lengths, -np.expm1(-lengths[:, None] * self._decaying), sudden])

    def decays(self, distances: Floats) -> Floats:
        """Return e^(−λd) for each distance and state."""
        decays = rates.decays(distances, self._decaying)
        return np.column_stack([np.ones_like(distances), decays, *[distances == 0] * self._sudden])

    def reach(self, lengths: Floats, distances: Floats) -> Floats:
        """Return what spans write to, or read from, the states at some distance from them, unweighted."""
        both = np.array([lengths, distances])
        if both.size and both.max() < _TABLE and ((steps := both.astype(int)) == both).all():
            return self._tables[0][steps[0]] * self._tables[1][steps[1]]
        return self.drops(lengths) * self.decays(distances)

    def decay(self, distance: float) -> Decay:
        """Return what so much time does to the states."""
        if distance < _TABLE and distance == int(distance):
            return Decay(self._tables[1][int(distance)])
        return Decay(self.decays(np.array([distance]))[0])

    @lazy
    def _tables(self) -> tuple[Floats, Floats]:
        steps = np.arange(float(_TABLE))
        return self.drops(steps), self.decays(steps)


class _WeightedLinks(Links):
    """States that decay each on its own. Only their weights differ from point to point."""

    def __init__(self, fading: Fading, weights: Floats) -> None:
        self._fading, self._weights = fading, weights

    def reads(self, lengths: Floats, distances: Floats) -> Floats:
        return self._fading.reach(lengths, distances)

    def writes(self, lengths: Floats, distances: Floats) -> Floats:
        return self._fading.reach(lengths, distances) * self._weights

    def decay(self, distance: float) -> Decay:
        return self._fading.decay(distance)
