"""Kinds of member: each belongs to one state throughout. Groups share the kinds, but not their shares."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.numerics.clustering import k_means
from fbm_jax.population.ascent import Fitted
from fbm_jax.states import laws
from fbm_jax.states.mixture import MOST_CHOSEN, NOISE_VARIANCE, Learned, Mixture
from fbm_jax.states.nodes import Nodes
from fbm_jax.states.surfaces import Slope, Surfaces

FEWEST_OF_A_KIND = 5  # members for each kind that is asked for; "auto" wants twice as many
_SAMPLE = 1000  # members on which starts are tried
_KEPT_VALUES = 2**24
_MOST_NODES = (77, 240)
_LEAST_LOG = -60.0  # beside a member's best node, since subnormal numbers are slow


@dataclass(frozen=True)
class Kinds(Mixture):
    """The likelihood of some members, which belong to `groups` that are numbered from 0.

    The log-odds are those of each later kind against the first, for each group in turn.
    """

    surfaces: Surfaces
    groups: Ints
    nodes: Nodes
    count: int
    noise_limits: tuple[float, float]
    tolerance: float = 0.01

    def shares(self, law: Floats) -> Floats:
        """See `Mixture.shares`."""
        odds = self.odds(law).reshape(self.groups.max() + 1, self.count - 1)
        return softmax(np.pad(odds, [(0, 0), (1, 0)]), axis=1)

    def trials(self, law: Floats) -> Floats:
        """See `Mixture.trials`. Each member that has any contrast is one."""
        return np.bincount(self.groups, self.surfaces.curves.contrasts > 0).astype(float)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_kept"}

    def _likelihoods(self, noise_variance: float) -> Iterator[tuple[slice, Floats, Floats, Slope]]:
        """Yield some members, their likelihoods beside their peaks, the peaks' logs, and the slope."""
        for some, values, slope in self.surfaces.on(self.nodes, noise_variance):
            peaks = values.max(axis=1)
            values -= peaks[:, None]
            yield some, np.exp(np.maximum(values, _LEAST_LOG, out=values), out=values), peaks, slope

    @lazy
    def _kept(self) -> list[tuple[slice, Floats, Floats, Slope]]:
        """The likelihoods, if they never change and fit in memory."""
        least, most = self.noise_limits
        keeps = least == most and len(self.surfaces) * self.nodes.size <= _KEPT_VALUES
        return list(self._likelihoods(least)) if keeps else []

    def scores(self, law: Floats) -> tuple[float, Floats]:
        """See `Mixture.scores`. The units are the members."""
        weights = laws.weights(self.states(law), self.nodes.points)
        slopes = weights.slopes.swapaxes(0, 1).reshape(self.nodes.size, -1)
        all_shares = self.shares(law)
        value = 0.0
        scores = np.zeros((len(self.surfaces), len(law)))
        first_odds = len(law) - len(self.odds(law))
        for some, relative, peaks, slope in self._kept or self._likelihoods(law[NOISE_VARIANCE]):
            groups = self.groups[some]
            shares = all_shares[groups]
            joint = shares * (relative @ weights.values.T)
            total = joint.sum(axis=1, keepdims=True)
            value += float(np.log(total).sum() + peaks.sum())
            scores[some, 1:first_odds] = (relative @ slopes) * (shares / total).repeat(laws.PER_STATE, axis=1)
            places = first_odds + groups[:, None] * (self.count - 1) + np.arange(self.count - 1)
            np.put_along_axis(scores[some], places, (joint / total - shares)[:, 1:], axis=1)
            if self.noise_limits[0] < self.noise_limits[1]:
                scores[some, NOISE_VARIANCE] = slope(relative * (shares / total @ weights.values))
        return value, scores

    def probabilities(self, law: Floats) -> Floats:
        """Return the probability of each kind for each member, given its own data."""
        weights = laws.weights(self.states(law), self.nodes.points).values
        parts = self._kept or self._likelihoods(law[NOISE_VARIANCE])
        joint = self.shares(law)[self.groups] * np.concatenate([part[1] @ weights.T for part in parts])
        return joint / joint.sum(axis=1, keepdims=True)


class KindSearch:
    """Finds the kinds of some members. `hurst` and `noise` are None if they are not known.

    Attributes:
        support: A grid over all that the members make plausible.
        noise_limits: See `Mixture`.
    """

    def __init__(self, surfaces: Surfaces, hurst: float | None, noise: float | None) -> None:
        self._surfaces = surfaces
        telling = np.flatnonzero(surfaces.curves.contrasts > 0)
        self._members = len(telling)
        self.support = surfaces.support(hurst, noise)
        loudest = math.exp(2 * surfaces.log_steps.max())
        self.noise_limits = (0.0, loudest) if noise is None else (noise**2, noise**2)
        self._first_noise = self.support.floor**2 if noise is None else noise**2
        # A cell is about one and a half standard errors of a long member.
        error = float(np.quantile(surfaces.curves.contrasts[telling], 0.9)) ** -0.5
        cells = min(error, 0.05), min(error, 0.08)
        self._fine = self.support.spaced(cells, _MOST_NODES)
        sample = surfaces.take(telling[:: -(-len(telling) // _SAMPLE)])
        coarse = self._fine.resized((max(self._fine.shape[0] // 2, 8), max(self._fine.shape[1] // 2, 8)))
        self._trial = Kinds(
            sample, np.zeros(len(sample), dtype=int), coarse, 1, self.noise_limits, tolerance=0.05
        )
        self._trials: dict[int, Fitted] = {}

    def trial(self, count: int) -> Fitted:
        """Return the best law with so many kinds, on a coarse grid and for a sample of the members."""
        if count not in self._trials:
            mixture = replace(self._trial, count=count)
            found = (mixture.climb(start, rough=True) for start in self._starts(count))
            self._trials[count] = mixture.climb(max(found, key=lambda one: one.value).law)
        return self._trials[count]

    def rough(self, count: int) -> Learned:
        """Return the `trial` with its mixture."""
        return Learned(replace(self._trial, count=count), self.trial(count), len(self._trial.surfaces))

    def chosen_count(self, most: int = MOST_CHOSEN) -> int:
        """Return the number of kinds that BIC prefers. It stops at the first that is no better."""
        members = len(self._trial.surfaces)
        parameters = 3 if self.support.holds_hurst else 1 + laws.PER_STATE
        count = 1
        while count < min(most, members // (2 * FEWEST_OF_A_KIND)):
            if self.trial(count + 1).value - self.trial(count).value < parameters * math.log(members) / 2:
                break
            count += 1
        return count

    def learn(self, count: int, groups: Ints | None = None) -> Learned:
        """Return the maximum for all members, on the fine grid. Each of the `groups` has its own shares."""
        groups = np.zeros(len(self._surfaces), dtype=int) if groups is None else groups
        mixture = Kinds(self._surfaces, groups, self._fine, count, self.noise_limits)
        start = self.trial(count).law
        start = np.r_[start, np.tile(mixture.odds(start), groups.max())]
        return Learned(replace(mixture), mixture.climb(start), self._members)  # a copy has nothing kept

    def _starts(self, count: int) -> Iterator[Floats]:
        """Yield laws that part the members by their scale or their H, or that split one kind of fewer."""
        noise_variance = self._first_noise if count == 1 else self.trial(1).law[NOISE_VARIANCE]
        nodes = self._trial.nodes
        means = softmax(self._trial.surfaces.values(nodes, noise_variance), axis=1) @ nodes.points
        for axis in (1,) if nodes.holds_hurst or count == 1 else (1, 0):
            classes = k_means(means[:, axis], count)
            states = [[*means[one].mean(axis=0), *means[one].var(axis=0) / 2, 0] for one in classes]
            odds = np.log([len(one) / len(classes[0]) for one in classes[1:]])
            yield np.r_[noise_variance, np.ravel(states), odds]
            if (
                axis and count > 1 and self._trial.surfaces.curves.noisy
            ):  # the slowest may show only the noise
                states[0][laws.SCALE] = nodes.scales[0]
                still = math.exp(2 * np.quantile(self._trial.surfaces.log_steps, 0.1)) / 2
                yield np.r_[still, np.ravel(states), odds]
        if count > 2:
            yield self._with_a_split(count - 1)

    def _with_a_split(self, count: int) -> Floats:
        """Return the best law with so many kinds, with the widest of them cut in two."""
        mixture = replace(self._trial, count=count)
        law = self.trial(count).law
        states, shares = mixture.states(law), mixture.shares(law)[0]
        widest = int(np.argmax(shares * states[:, laws.SCALE_VARIANCE]))
        states, shares = np.vstack([states, states[widest]]), np.append(shares, shares[widest])
        halves = [widest, count]
        states[halves, laws.SCALE] += np.sqrt(states[widest, laws.SCALE_VARIANCE]) * np.array([-0.7, 0.7])
        states[halves, laws.SCALE_VARIANCE] /= 2
        shares[halves] /= 2
        return np.r_[law[NOISE_VARIANCE], states.ravel(), np.log(shares[1:] / shares[0])]
