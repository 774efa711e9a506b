"""A likelihood in which the data come from some states, and its maximum.

The parameters are one vector, the law: the noise's variance, a row for each state as `laws.py` has it, and
then log-odds that say how often each state occurs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.population.ascent import Fitted, ascend
from fbm_jax.states import laws
from fbm_jax.states.nodes import Nodes

NOISE_VARIANCE = 0
MOST_STATES = 8
MOST_CHOSEN = 4  # by "auto"
_LONGEST_ODDS, _ODDS_STEP = 14.0, 3.0
_ENOUGH_UNITS = 200  # from which the scatter of their scores stands for the information
_NEWTON_STEPS = 4
_LAST_STEP = 2.0  # its mean square in standard errors, below which a step needs no second look
_NUDGE = 0.05  # in standard errors, for finite differences


class Mixture(ABC):
    """The likelihood of some independent units of data.

    Attributes:
        nodes: The grid that it is summed over.
        count: The number of states.
        noise_limits: The least and the greatest variance of the noise, which are equal if it is known.
        tolerance: How close to its maximum a climb must come, in log-likelihood.
    """

    nodes: Nodes
    count: int
    noise_limits: tuple[float, float]
    tolerance: float

    @abstractmethod
    def scores(self, law: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, and each unit's derivatives of it."""

    @abstractmethod
    def shares(self, law: Floats) -> Floats:
        """Return each state's share, with a row for each group of the data."""

    @abstractmethod
    def trials(self, law: Floats) -> Floats:
        """Return how many times a state is drawn in each group. No share is known better than that allows."""

    def states(self, law: Floats) -> Floats:
        """Return the states' rows of a law."""
        return law[1 : 1 + self.count * laws.PER_STATE].reshape(self.count, -1)

    def odds(self, law: Floats) -> Floats:
        """Return the log-odds of a law."""
        return law[1 + self.count * laws.PER_STATE :]

    def limits(self, law: Floats) -> Floats:
        """Return a column for each parameter: its least and greatest value, and a large step."""
        noise = np.array([*self.noise_limits, self.nodes.floor**2 * 4 or 1])[:, None]
        odds = np.tile([[-_LONGEST_ODDS], [_LONGEST_ODDS], [_ODDS_STEP]], len(self.odds(law)))
        return np.hstack([noise, np.tile(laws.limits(self.nodes), self.count), odds])

    def evaluate(self, law: Floats) -> Fitted:
        """Return the likelihood of a law, with the weak prior on its slopes."""
        value, scores = self.scores(law)
        gradient = scores.sum(axis=0)
        slopes = self.states(law)[:, laws.SLOPE] / laws.SLOPE_SD
        self.states(gradient)[:, laws.SLOPE] -= slopes / laws.SLOPE_SD
        curvature = scores.T @ scores + np.diag(self.limits(law)[2] ** -2)
        return Fitted(law, value - float(slopes @ slopes) / 2, gradient, curvature)

    def climb(self, start: Floats, rough: bool = False) -> Fitted:
        """Return the maximum above a start, or a `rough` approach to it."""
        limits = self.limits(start)
        return ascend(self.evaluate, np.clip(start, *limits[:2]), limits, self.tolerance, rough)

    def polish(self, start: Floats) -> Fitted:
        """Return the maximum near a start with as few evaluations as will do, for a costly likelihood.

        These are Newton's steps, with the curvature corrected along each by BFGS. The last is not checked.
        """
        lower, upper, _ = self.limits(start)
        free = lower < upper
        found = self.evaluate(start)
        curvature = found.curvature[np.ix_(free, free)]
        for _ in range(_NEWTON_STEPS):
            root = np.linalg.cholesky(curvature)
            room = (lower - found.law)[free], (upper - found.law)[free]
            step = lsq_linear(root.T, np.linalg.solve(root, found.gradient[free]), room, "bvls").x
            moved = found.law.copy()
            moved[free] = np.clip(moved[free] + step, lower[free], upper[free])
            pull = curvature @ step
            if step @ pull < _LAST_STEP * len(step):
                return found._replace(law=moved)
            new = self.evaluate(moved)
            if (fall := (found.gradient - new.gradient)[free]) @ step > 0:
                curvature = (
                    curvature + np.outer(fall, fall) / (fall @ step) - np.outer(pull, pull) / (step @ pull)
                )
            found = max(found, new, key=lambda one: one.value)
        return found


@dataclass(frozen=True)
class Learned:
    """A mixture at its maximum. It rests on so many independent `units`."""

    mixture: Mixture
    peak: Fitted
    units: int

    @property
    def law(self) -> Floats:
        """The parameters."""
        return self.peak.law

    @property
    def states(self) -> Floats:
        """The states' rows."""
        return self.mixture.states(self.law)

    @property
    def noise(self) -> float:
        """The noise's standard deviation."""
        return float(np.sqrt(self.law[NOISE_VARIANCE]))

    @lazy
    def error_axes(self) -> Floats:
        """Independent errors of the law, a row for each. A parameter that is on a limit stays there."""
        lower, upper, steps = self.mixture.limits(self.law)
        free = np.flatnonzero((lower < self.law) & (self.law < upper))
        curvature = self.peak.curvature[np.ix_(free, free)]
        units = curvature.diagonal() ** -0.5
        if self.units < _ENOUGH_UNITS:
            curvature = self._observed_information(free, units, lower, upper)
        # No direction is known worse than to the large step, even where the likelihood is flat or convex.
        bends, directions = np.linalg.eigh(curvature * np.outer(steps[free], steps[free]))
        axes = np.zeros((len(free), len(self.law)))
        axes[:, free] = (directions / np.sqrt(np.maximum(abs(bends), 1))).T * steps[free]
        return axes

    def _observed_information(self, free: np.ndarray, units: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return minus the Hessian in the free parameters, whose rough standard errors are the `units`."""
        rows = []
        for place, unit in zip(free, units, strict=True):
            moved = self.law.copy()
            is_low = moved[place] < (lower[place] + upper[place]) / 2
            step = min(_NUDGE * unit, (upper[place] - lower[place]) / 2) * (1 if is_low else -1)
            moved[place] += step
            rows.append((self.peak.gradient - self.mixture.evaluate(moved).gradient)[free] / step)
        return (np.array(rows) + np.array(rows).T) / 2

    def errors(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return how a function of the law moves along each of the `error_axes`, on a new first axis."""
        steps = 1e-4 * self.error_axes
        return np.array([function(self.law + step) - function(self.law - step) for step in steps]) / 2e-4
