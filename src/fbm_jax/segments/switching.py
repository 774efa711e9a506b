"""Learning states from series that switch between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from scipy.special import softmax

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.population.ascent import Fitted
from fbm_jax.segments.lanes import LONGEST_BLOCK, Job, bins, block_length, posteriors
from fbm_jax.segments.lattice import Chain, Predictors
from fbm_jax.segments.priors import ORDER, Measurement, Prior
from fbm_jax.segments.steps import Steps
from fbm_jax.states import laws
from fbm_jax.states.kinds import KindSearch
from fbm_jax.states.mixture import MOST_CHOSEN, Learned, Mixture
from fbm_jax.states.nodes import Nodes

_SAMPLE = 2**15  # steps, on which the maximum is sought
_ENOUGH = 2**20  # steps, on which that is corrected
_FINE_CELLS, _MOST_FINE = np.array([0.05, 0.125]), (33, 96)
_COARSENINGS, _AFFORDABLE = (0.6, 0.8, 1.0, 1.2, 1.4), 250  # factors on those cells, and a number of nodes
_COARSE_CELLS, _MOST_COARSE = (0.12, 0.2), (8, 24)
_COARSE_ORDER = 8
_FIRST_ODDS = -3.5  # of a change at a step, from which the search starts


@dataclass(frozen=True)
class Switching(Mixture):
    """The likelihood of series of at most a block's length.

    The log-odds are those of starting in each later state against the first. Then come, for each state, those
    of a change to each other state against none.

    Attributes:
        blocks: The series, packed into blocks. Those are the independent units.
        measurement: How they are measured.
        points: The nodes that are summed over.
        order: The most steps that one is predicted from.
        devices: Where the lattice runs.
    """

    blocks: Sequence[Sequence[Steps]]
    measurement: Measurement
    nodes: Nodes
    points: Floats
    order: int
    count: int
    devices: Sequence[jax.Device]
    tolerance: float = 1.0

    @property
    def noise_limits(self) -> tuple[float, float]:  # type: ignore[override]
        """See `Mixture`. The noise is known."""
        return self.measurement.noise**2, self.measurement.noise**2

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"devices": ()}  # they belong to one process

    @lazy
    def lengths(self) -> np.ndarray:
        """The number of steps of each series."""
        return np.array([len(one.runs) for block in self.blocks for one in block])

    @lazy
    def _predictors(self) -> Predictors:
        return self.measurement.predictors(self.nodes, self.points, self.order)

    def transitions(self, law: Floats) -> tuple[Floats, Floats]:
        """Return the chance of each state at the start, and that of each state after each at the next step."""
        first, later = np.split(self.odds(law), [self.count - 1])
        odds = np.zeros((self.count, self.count))
        odds[self._others] = later
        return softmax(np.append(0, first)), softmax(odds, axis=1)

    @property
    def _others(self) -> np.ndarray:
        return ~np.eye(self.count, dtype=bool)

    def shares(self, law: Floats) -> Floats:
        """See `Mixture.shares`. They are those of all steps, in one row."""
        chances, transitions = self.transitions(law)
        total = np.zeros(self.count)
        for longer in np.bincount(self.lengths)[:0:-1].cumsum()[::-1].tolist():
            total += longer * chances
            chances = chances @ transitions
        return total[None] / total.sum()

    def draws(self, law: Floats) -> Floats:
        """See `Mixture.draws`. Each segment is one."""
        leaving = 1 - self.transitions(law)[1].diagonal()
        return len(self.lengths) + self.lengths.sum() * self.shares(law) @ leaving

    def prior(self, law: Floats) -> Prior:
        """Return a law as the prior of a segmentation."""
        initial, transitions = self.transitions(law)
        return Prior(
            self.measurement,
            laws.StateLaws(self.nodes, self.states(law)),
            transitions * self._others,
            initial,
        )

    def scores(self, law: Floats) -> tuple[float, Floats]:
        """See `Mixture.scores`."""
        weights = laws.weights(self.states(law), self.points)
        initial, transitions = self.transitions(law)
        chain = Chain(weights.values, transitions * self._others, initial)
        jobs = (Job(block, self._predictors, chain) for block in self.blocks)
        value = 0.0
        scores = np.zeros((len(self.blocks), len(law)))
        for row, found in zip(
            scores,
            posteriors(jobs, block_length(int(self.lengths.max())), self.devices or jax.devices()),
            strict=True,
        ):
            value += float(found.log_density.sum(dtype=float))
            self.states(row)[:] = (found.slopes.weights[:, None] @ weights.slopes)[:, 0]
            starts, moves = found.slopes.initial * initial, found.slopes.changes * chain.changes
            moves -= chain.changes * moves.sum(axis=1, keepdims=True)
            self.odds(row)[:] = np.r_[(starts - initial * starts.sum())[1:], moves[self._others]]
        return value, scores


def learn_states(
    series: Sequence[Steps],
    count: int | None,
    kinds: KindSearch,
    measurement: Measurement,
    devices: Sequence[jax.Device],
) -> Learned:
    """Return the states of some series: so many, or as many as BIC prefers.

    The search starts from the `kinds` of some short stretches. It runs on a sample, first with a coarse grid
    and a short predictor. Newton's method then takes in the rest.
    """
    pieces = [one.take(start, stop) for one in series for start, stop in _cuts(len(one.runs))]
    lengths = [len(one.runs) for one in pieces]
    blocks = [[pieces[i] for i in some] for some in bins(lengths, block_length(max(lengths)))]

    def sample(steps: int) -> list[list[Steps]]:
        return blocks[:: -(-sum(lengths) // steps)]

    nodes = kinds.support.spaced(_COARSE_CELLS, _MOST_COARSE)
    coarse = Switching(sample(_SAMPLE), measurement, nodes, nodes.points, _COARSE_ORDER, 1, devices)

    def trial(count: int) -> Fitted:
        odds = np.full(count * (count - 1), _FIRST_ODDS)
        return replace(coarse, count=count).climb(np.r_[kinds.trial(count).law, odds], rough=True)

    count, found = _chosen(trial, coarse) if count is None else (count, trial(count))
    fine = _finer(replace(coarse, count=count), found.law)
    if sum(lengths) <= _SAMPLE:
        return Learned(fine, replace(fine, tolerance=0.02).climb(found.law), len(blocks))
    found = fine.climb(found.law, rough=True)
    whole = replace(fine, blocks=sample(_ENOUGH), points=fine.prior(found.law).points)
    return Learned(whole, whole.polish(found.law), len(whole.blocks))


def _finer(coarse: Switching, law: Floats) -> Switching:
    """Return the likelihood with the whole predictor, on as fine a grid as the states of a law allow."""
    for factor in _COARSENINGS:
        nodes = coarse.nodes.spaced(tuple(factor * _FINE_CELLS), _MOST_FINE)
        points = replace(coarse, nodes=nodes).prior(law).points
        if len(points) <= _AFFORDABLE:
            break
    return replace(coarse, nodes=nodes, points=points, order=ORDER)


def _cuts(length: int) -> list[tuple[int, int]]:
    """Cut a long series into pieces that fit a block. They count as independent, which loses little."""
    return [(start, min(start + LONGEST_BLOCK, length)) for start in range(0, length, LONGEST_BLOCK)]


def _chosen(trial: Callable[[int], Fitted], mixture: Switching) -> tuple[int, Fitted]:
    """Return the number of states that BIC prefers, and their trial. It stops at the first that is no better."""
    own = 2 if mixture.nodes.holds_hurst else laws.PER_STATE
    count, best = 1, trial(1)
    while count < MOST_CHOSEN:
        richer = trial(count + 1)
        if richer.value - best.value < (own + 2 * count + 1) * math.log(mixture.lengths.sum()) / 2:
            break
        count, best = count + 1, richer
    return count, best
