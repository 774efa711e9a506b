"""The decaying states through which one span of time bears on later ones.

Spans of lengths a and b that lie d apart have a covariance that is a weighted sum, over rates λ, of
(1 − e^(−λa)) e^(−λd) (1 − e^(−λb)). So each rate is a state: the earlier span writes to it, it decays, and
the later span reads it. The slowest rates merge into a first state that never decays, and the fastest into
one that reaches only a span that follows at once. Measurement noise adds a last state that does the same.
"""

import math

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels import rates
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point


class Fading:
    """The states that serve lengths and distances from `finest` to `longest`, and distances of 0.

    They give covariances to about twelve digits. With `rough`, half as many states give six.

    Attributes:
        rates: The decay rate of each state: 0 for the first, and infinite for the last one or two.
    """

    def __init__(self, kernel: Kernel, longest: float, finest: float, rough: bool = False) -> None:
        self._kernel = kernel
        self._rule = rates.rate_rule(longest, 1.0 if kernel.on_grid else finest, rough)
        self._decaying = self._rule.rates[:-1]
        self._sudden = 2 if kernel.noise else 1
        self.rates = np.concatenate([[0], self._decaying, [math.inf] * self._sudden])

    def weights(self, points: Point) -> Floats:
        """Return the weight of each state on a new last axis. The noise's is left at 0."""
        signal = self._kernel.noiseless
        slow = signal.process.slow_weight(self._rule, points)
        noise = np.zeros((points.size, self._sudden - 1))
        return np.column_stack([slow, signal.exponential_weights(self._rule, points), noise])

    def drops(self, lengths: Floats) -> Floats:
        """Return 1 − e^(−λa) for each length and state. The first state's λ is part of its weight."""
        sudden = np.ones((len(lengths), self._sudden))
        return np.column_stack([lengths, -np.expm1(-lengths[:, None] * self._decaying), sudden])

    def decays(self, distances: Floats) -> Floats:
        """Return e^(−λd) for each distance and state."""
        decays = rates.decays(distances, self._decaying)
        return np.column_stack([np.ones_like(distances), decays, *[distances == 0] * self._sudden])

    def reach(self, lengths: Floats, distances: Floats) -> Floats:
        """Return what spans write to, or read from, the states at some distance from them."""
        return self.drops(lengths) * self.decays(distances)
