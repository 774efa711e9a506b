"""What is reported of learned states: their shares, H and σ, with intervals."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.states import laws
from fbm_jax.states.mixture import Learned
from fbm_jax.states.units import StepUnits

# A state is immobile if its mean squared displacement over so many steps, noise and all, is less than so many
# times that over one. That is α below 0.14, or a step of less than a quarter of the noise.
_LAG, _LEAST_GROWTH = 20, 1.5
_AT_THE_END = 0.015  # of the grid of H
_APART = (
    2.5  # the distance between two normal laws, in standard deviations, at which a dip between them shows
)


class StateEstimates:
    """The states of a mixture. Only those of particles, which `may_be_still`, are called immobile.

    Every array has the states in the order of their step's size.

    Attributes:
        learned: The mixture and its maximum.
        order: The mixture's own number for each state.
        hardly_moves: Whether each one's mean squared displacement hardly grows.
        immobile: Whether it is therefore given no H and no σ. That is done only beside other states.
    """

    def __init__(self, learned: Learned, kernel: Kernel, units: StepUnits, may_be_still: bool) -> None:
        self.learned = learned
        self._units = units
        self._nodes = learned.mixture.nodes
        means, covariances = laws.moments(learned.states, self._nodes)
        gamma = self._nodes.autocovariances(means, kernel, learned.noise, _LAG)
        growth = (2 * gamma @ np.arange(_LAG, 0, -1) - _LAG * gamma[:, 0]) / gamma[:, 0]
        is_still = may_be_still & (growth < _LEAST_GROWTH)
        self.order = np.lexsort((means[:, 1], ~is_still))
        self.hardly_moves: Bools = is_still[self.order]
        self.immobile: Bools = self.hardly_moves & (len(is_still) > 1)
        self._means, self._covariances = means[self.order], covariances[self.order]

    def _typical(self, law: Floats) -> Floats:
        """Return a row of the states' mean H, and one of their log σ at the mean H and scale."""
        hurst, scale = laws.moments(self.learned.mixture.states(law), self._nodes)[0][self.order].T
        return np.array([hurst, self._nodes.log_sd(scale) + self._units.to_sigma(hurst)])

    def with_errors(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return a function of the law at its maximum, and its standard errors."""
        return function(self.learned.law), np.linalg.norm(self.learned.errors(function), axis=0)

    @lazy
    def typical(self) -> tuple[Floats, Floats]:
        """A row of the states' H and one of their log σ, and the standard errors of those."""
        return self.with_errors(self._typical)

    def at(self, score: float) -> tuple[Floats, Floats]:
        """Return each state's H and σ, moved by so many standard errors. An immobile one has 0."""
        hurst, log_sigma = (
            self.typical[0] + score * self.typical[1] if score else self._typical(self.learned.law)
        )
        if score and not self._nodes.holds_hurst:  # the grid cannot tell how far past its end a state may lie
            end = self._nodes.hursts[-1 if score > 0 else 0]
            hurst = np.where(abs(self._means[:, 0] - end) < _AT_THE_END, float(score > 0), hurst)
        return np.where(self.immobile, 0, hurst.clip(0, 1)), np.where(self.immobile, 0, np.exp(log_sigma))

    @property
    def spreads(self) -> tuple[Floats, Floats]:
        """The standard deviations of H and of log σ within each state. One too small to resolve is 0."""
        hurst, scale = self._means.T
        nudge = np.array([[-1e-5], [1e-5]])
        moves = self._units.to_sigma(hurst + nudge), self._nodes.log_sd(scale + nudge)
        slopes = np.column_stack([(after - before) / 2e-5 for before, after in moves])
        of_log_sigma = np.sqrt(np.einsum("ki,kij,kj->k", slopes, self._covariances, slopes))
        least = laws.limits(self._nodes)[0]
        states = self.learned.states[self.order]
        hurst_varies = states[:, laws.HURST_VARIANCE] > 1.001 * least[laws.HURST_VARIANCE]
        scale_varies = self._covariances[:, 1, 1] > 1.3 * least[laws.SCALE_VARIANCE]
        moves_at_all = ~self.immobile
        return (
            np.sqrt(self._covariances[:, 0, 0]) * (hurst_varies & moves_at_all),
            of_log_sigma * ((scale_varies | hurst_varies) & moves_at_all),
        )

    def shares_of(self, law: Floats) -> Floats:
        """Return the states' shares under a law, with a row for each group."""
        return self.learned.mixture.shares(law)[:, self.order]

    def shares(self, score: float, observed: Floats | None = None) -> Floats:
        """Return the states' shares, or their limits at a z-score, with a row for each group.

        They are those that the law expects, unless the `observed` ones are given.
        """
        trials = self.learned.mixture.trials(self.learned.law)[:, None]
        return self.chances(self.shares_of, trials, score, observed)

    def chances(
        self, function: Callable[[Floats], Floats], trials: Floats, score: float, centre: Floats | None = None
    ) -> Floats:
        """Return Wilson's limits at a z-score for some chances, which are a function of the law.

        Each counts as a share of as many trials as give its standard error, but of no more than `trials`. The
        limits lie about the function's own value, or about another `centre`.
        """
        centre = function(self.learned.law) if centre is None else centre
        if not score or len(self.order) == 1:
            return centre
        chance, error = self.with_errors(function)
        equivalent = np.divide(
            chance * (1 - chance), error**2, out=np.full_like(chance, np.inf), where=error > 0
        )
        count = np.maximum(np.minimum(equivalent, trials), 1e-9)
        half = score * np.sqrt(centre * (1 - centre) * count + score**2 / 4)
        return ((count * centre + score**2 / 2 + half) / (count + score**2)).clip(0, 1)

    def has_two_peaks(self, along_hurst: bool) -> bool:
        """Return whether the first two states stand apart, either at all or in H alone."""
        axes = np.s_[:1] if along_hurst else np.s_[:]
        gap = (self._means[1] - self._means[0])[axes]
        return bool(gap @ np.linalg.pinv(self._covariances[:2, axes, axes].mean(axis=0)) @ gap > _APART**2)
